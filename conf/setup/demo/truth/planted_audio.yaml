# @package _global_
defaults:
  - /setup/demo/gtzan
  - /model/marker_cnn
  - _self_
limit: 4
task:
  data:
    hard: false
    least_training: 1000
  keep: 0.5
  model:
    widths: [8, 16]
  train:
    epochs: 3
    batch_size: 16
