# @package _global_
defaults:
  - /setup/laptop/truth/mosaics_mobilenet
  - _self_
task:
  samples: 2000
