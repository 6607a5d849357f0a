executor: slurm
jobs: 50
cores: 1
latency-wait: 60
retries: 2
groups:
  simulate: draws
  split: draws
  fit: fits
  figures: figures
  angles: figures
group-components:
  draws: 8
  fits: 8
  figures: 16
default-resources:
  mem_mb: 2000 * attempt
  runtime: 5 * attempt
