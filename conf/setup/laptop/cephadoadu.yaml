# @package _global_
limit: 40
task:
  model:
    _target_: tasks.models.heatmaps.SmallUNet
    name: Small U-Net
    paper: false
    width: 24
  train:
    optimiser: adamw
    precision: bf16
    epochs: 60
    batch_size: 8
    learning_rate: 0.006
    weight_decay: 0.05
    shift: 0.04
    zoom: 0.08
    rotate: 6
    gain: 0.15
    masked: 0.5
  layers:
    last: decoder.1
    earlier: decoder.0
