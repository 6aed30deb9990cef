# @package _global_
defaults:
  - /model/resnet18
  - _self_
task:
  seeds: 3
  train:
    epochs: 5
    learning_rate: 0.003
    backbone_rate: 0.7
    crop: 0.5
    gain: 0.1
    masked: 0.0
