# @package _global_
task:
  model:
    _target_: tasks.models.heatmaps.Lite0Heatmaps
    name: EfficientNet-Lite0 with a decoder
    paper: false
    width: 32
  train:
    optimiser: adamw
    precision: bf16
    # On a CPU, the gradients of depthwise kernels cost more than all the rest.
    frozen: [backbone.0, "*.conv_dw"]
    epochs: 10
    batch_size: 4
    learning_rate: 0.004
    backbone_rate: 0.3
    shift: 0.04
    zoom: 0.08
    rotate: 6
    gain: 0.15
    masked: 0.5
  layers:
    last: decoder.2
    earlier: decoder.1
