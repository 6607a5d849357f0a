# Snakemake reads this by itself, but only from here, beside the Snakefile.
scheduler: greedy # its default solves an integer program after every job
# So that the same command carries on after a kill. The workflow has a lock of its own.
rerun-incomplete: true
nolock: true
