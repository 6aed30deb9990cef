# @package _global_
task:
  data:
    size: [32, 32, 16]
    synthetic: 120
  chunk: [4, 4, 4]
  model:
    _target_: tasks.models.plain.small_classifier
    name: Tiny 3D CNN
    paper: false
    dimensions: 3
    widths: [8, 16, 16]
    strides: [2, 2, 1]
    maximum: true
  train:
    optimiser: adamw
    epochs: 20
    batch_size: 8
    learning_rate: 0.01
    flip: [0, 1, 2]
    masked: 0.5
  layers:
    last: stages.2
    earlier: stages.1
