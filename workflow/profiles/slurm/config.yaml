# docs/cluster.md has the measurements behind these figures, and what to change for your cluster.
executor: slurm
jobs: 50
latency-wait: 60
retries: 2

# Starting a Slurm job costs more than most steps do, so each job runs several, one after another.
cores: 1
groups:
  simulate: draws
  split: draws
  folds: draws
  fit: fits
  figures: figures
  angles: figures
  sweep: figures
group-components:
  draws: 8
  fits: 8
  figures: 16

# Megabytes and minutes for one step. They grow when a job has to be tried again.
set-resources:
  simulate: &light
    mem_mb: 1000 * attempt
    runtime: 3 * attempt
  split: *light
  folds: *light
  figures: *light
  angles: *light
  sweep: *light
  fit:
    mem_mb: 3000 * attempt
    runtime: 15 * 4 ** (attempt - 1)
  swiss: &application
    mem_mb: 2000 * attempt
    runtime: 10 * attempt
  pm10: *application
  venice: *application
  radiosondes: *application
