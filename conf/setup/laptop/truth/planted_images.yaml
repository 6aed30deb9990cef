# @package _global_
defaults:
  - /setup/laptop/cats_dogs
  - /model/marker_cnn
  - _self_
limit: 60
