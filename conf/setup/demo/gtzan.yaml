# @package _global_
defaults:
  - /model/tiny_cnn
  - _self_
limit: 8
task:
  data:
    synthetic: 60
    hard: true
  keep: 0.1
  model:
    widths: [8, 16, 16]
    strides: [[5, 4], [1, 2], [2, 2]]
  train:
    epochs: 18
