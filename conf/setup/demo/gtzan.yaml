# @package _global_
task:
  data:
    synthetic: 60
  model:
    _target_: tasks.models.plain.small_classifier
    name: Tiny CNN
    paper: false
    dimensions: 2
    widths: [8, 16, 16]
    strides: [[5, 4], [1, 2], [2, 2]]
    maximum: true
  train:
    optimiser: adamw
    epochs: 25
    batch_size: 16
    learning_rate: 0.01
    masked: 0.5
  layers:
    last: stages.2
    earlier: stages.1
