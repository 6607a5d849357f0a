# Snakemake reads this by itself. Its default scheduler solves an integer program after every job.
scheduler: greedy
