# @package _global_
defaults:
  - /model/tiny_cnn3d
  - _self_
limit: 4
task:
  data:
    side: 8
    synthetic: 120
