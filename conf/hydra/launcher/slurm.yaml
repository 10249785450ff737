# One Slurm array task per job. Set hydra.launcher.partition and hydra.launcher.account as your cluster needs.
defaults:
  - submitit_slurm

name: doseplan
cpus_per_task: ${doseplan_or:${workers},1}
mem_gb: 4
timeout_min: 240
# A job that runs out of time is requeued, and goes on from its saved replicates.
max_num_timeout: 3
array_parallelism: 64
