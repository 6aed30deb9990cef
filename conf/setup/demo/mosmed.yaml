# @package _global_
defaults:
  - /model/tiny_cnn3d
  - _self_
task:
  data:
    size: [24, 24, 12]
    synthetic: 120
    hard: true
  chunk: [4, 4, 4]
  keep: 0.05
  train:
    flip: [0, 1, 2]
