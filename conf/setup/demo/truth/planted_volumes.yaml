# @package _global_
defaults:
  - /setup/demo/mosmed
  - /model/marker_cnn3d
  - _self_
limit: 4
task:
  data:
    size: [32, 32, 16]
    hard: false
    least_training: 1000
  keep: 0.5
  model:
    widths: [8, 16]
  train:
    epochs: 7
    batch_size: 16
