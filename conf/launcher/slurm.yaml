# @package _global_
# One Slurm job array for training, then one for explaining.
defaults:
  - override /hydra/launcher: submitit_slurm
shards: 4
hydra:
  launcher:
    name: mupax
    partition: ${oc.env:SBATCH_PARTITION,null}
    timeout_min: 240
    max_num_timeout: 20  # How often a job that runs out of time is queued again.
    cpus_per_task: 2
    mem_gb: 16
    gpus_per_node: ${slurm_gpus:${device}}  # 1; none for device=cpu, or if the partition has none.
    additional_parameters:
      requeue: true
