# Snakemake reads this by itself, but only from here, beside the Snakefile.
scheduler: greedy # its default solves an integer program after every job
# So that the same command carries on after a kill. The workflow has a lock of its own.
rerun-incomplete: true
nolock: true
show-failed-logs: true # which hold the cause, such as a column that a data set lacks
