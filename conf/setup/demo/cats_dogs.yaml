# @package _global_
task:
  data:
    size: 64
    synthetic: 240
  samples: 1000
  model:
    _target_: tasks.models.plain.small_classifier
    name: Tiny CNN
    paper: false
    dimensions: 2
    widths: [8, 16, 32]
    strides: [2, 2, 2]
    maximum: true
  train:
    optimiser: adamw
    epochs: 12
    batch_size: 16
    learning_rate: 0.01
    flip: [1]
    masked: 0.5
  layers:
    last: stages.2
    earlier: stages.1
