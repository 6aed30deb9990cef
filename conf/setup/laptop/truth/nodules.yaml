# @package _global_
defaults:
  - /model/small_cnn3d
  - _self_
limit: 60
task:
  train:
    epochs: 16
