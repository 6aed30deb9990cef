# @package _global_
# For images: the nearest to the paper's XLarge that a CPU can train.
defaults:
  - /model/base/replace
  - _self_
task:
  model:
    _target_: tasks.models.images.timm_classifier
    paper: false
    name: ConvNeXt-Tiny
    architecture: convnext_tiny.fb_in1k
    hidden: 1024
    weights: null  # A safetensors file, in place of the hub.
  layers:
    last: backbone.stages.3
    earlier: backbone.stages.2
  train:
    optimiser: adamw
    epochs: 3
    batch_size: 32
    learning_rate: 0.0005
    backbone_rate: 0.05
    frozen: []
