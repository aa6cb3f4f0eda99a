# Snakemake reads this on every run: jobs that a kill cut short start again by themselves.
rerun-incomplete: true
# The default scheduler starts a solver for each choice of jobs, which takes longer than most jobs.
scheduler: greedy
