# snakemake --profile workflow/profiles/slurm
# The rules give their own threads, memory and run time. All nodes must see the working directory
# and the Python environment.
executor: slurm
jobs: 100
latency-wait: 60
keep-going: true
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
