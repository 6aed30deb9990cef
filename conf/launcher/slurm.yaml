# @package _global_
# One Slurm job array for training, then one for explaining.
defaults:
  - override /hydra/launcher: submitit_slurm
shards: 4
hydra:
  launcher:
    name: mupax
    timeout_min: 240
    cpus_per_task: 2
    mem_gb: 16
