# @package _global_
defaults:
  - /setup/laptop/truth/mosaics_mobilenet
  - _self_
limit: ${task.data.count}
task:
  samples: 2000
