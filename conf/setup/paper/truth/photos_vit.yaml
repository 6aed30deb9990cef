# @package _global_
defaults:
  - /setup/laptop/truth/photos_vit
  - _self_
task:
  samples: 2000
