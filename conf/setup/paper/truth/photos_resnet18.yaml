# @package _global_
defaults:
  - /setup/laptop/truth/photos_resnet18
  - _self_
task:
  samples: 2000
