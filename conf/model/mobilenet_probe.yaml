# @package _global_
# For images and spectrograms: a linear head on a frozen network.
defaults:
  - /model/base/replace
  - _self_
task:
  model:
    _target_: tasks.models.images.linear_probe
    paper: false
    name: MobileNetV3-Small with a head
    architecture: mobilenetv3_small_100.lamb_in1k
    weights: null  # A safetensors file, in place of the hub.
  layers:
    last: backbone.blocks.5
    earlier: backbone.blocks.3
  train:
    optimiser: adamw
    epochs: 6
    batch_size: 32
    learning_rate: 0.002
    frozen: [backbone]
