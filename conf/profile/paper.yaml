# @package _global_
# Real data with the paper's architectures and settings, for one GPU.
profile:
  name: paper
limit: null
task:
  mupax_threshold: pilot  # W comes from an initial sampling phase.
