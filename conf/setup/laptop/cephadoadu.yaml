# @package _global_
defaults:
  - /model/small_unet
  - _self_
limit: 40
task:
  seeds: 3
  train:
    epochs: 40
    shift: 0.04
    zoom: 0.08
    rotate: 6
    gain: 0.15
    masked: 0.0
