# Snakemake reads this on every run: jobs that a kill cut short start again by themselves.
rerun-incomplete: true
