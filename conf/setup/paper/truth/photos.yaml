# @package _global_
defaults:
  - /setup/laptop/truth/photos
  - _self_
task:
  samples: 2000
