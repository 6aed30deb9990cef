# @package _global_
# Several processes on this machine.
defaults:
  - override /hydra/launcher: joblib
shards: 2
hydra:
  launcher:
    n_jobs: 2
