# snakemake --profile profiles/slurm, or drcate study my.yaml --slurm
# Each rule asks for its own memory and run time; a fit asks for more on each retry.
executor: slurm
jobs: 200
retries: 2
latency-wait: 60
local-cores: 1
# default-resources:
#   slurm_account: my_account
#   slurm_partition: short
