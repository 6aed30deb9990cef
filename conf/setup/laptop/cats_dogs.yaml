# @package _global_
defaults:
  - /model/resnet18
  - _self_
task:
  seeds: 3
  train:
    flip: [1]
    shift: 0.06
    zoom: 0.12
    masked: 0.0
