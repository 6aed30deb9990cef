# @package _global_
defaults:
  - /model/tiny_cnn
  - _self_
task:
  data:
    size: 48
    synthetic: 240
    hard: true
  samples: 1000
  keep: 0.05  # A random half would nearly always hold some of the evidence.
  train:
    epochs: 20
    flip: [1]
