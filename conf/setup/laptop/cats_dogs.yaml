# @package _global_
task:
  model:
    _target_: tasks.models.images.lite0_classifier
    name: EfficientNet-Lite0
    paper: false
  train:
    optimiser: adamw
    precision: bf16
    # On a CPU, the gradients of depthwise kernels cost more than all the rest.
    frozen: [backbone.conv_stem, backbone.bn1, "backbone.blocks.[012]", "*.conv_dw"]
    epochs: 6
    batch_size: 16
    learning_rate: 0.002
    backbone_rate: 0.15
    flip: [1]
    shift: 0.06
    zoom: 0.12
    masked: 0.6
  layers:
    last: backbone.bn2
    earlier: backbone.blocks.4
