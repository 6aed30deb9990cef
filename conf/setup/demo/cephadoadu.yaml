# @package _global_
task:
  problem:
    sigma: 2.5
    radius: 3.0
    displacement: 12.0
  data:
    size: 64
    synthetic: 100
  chunk: [8, 8]
  model:
    _target_: tasks.models.plain.small_heatmaps
    name: Tiny heatmap CNN
    paper: false
    width: 16
  train:
    optimiser: adamw
    epochs: 40
    batch_size: 8
    learning_rate: 0.02
    masked: 0.5
  layers:
    last: stages.4
    earlier: stages.3
