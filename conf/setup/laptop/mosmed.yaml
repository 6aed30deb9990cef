# @package _global_
defaults:
  - /model/cnn3d
  - _self_
task:
  seeds: 3
  data:
    size: [64, 64, 32]
  chunk: [4, 4, 4]
  train:
    epochs: 80
    batch_size: 16
    balanced: true
    flip: [0, 1, 2]
    swap: [0, 1, 2]
    masked: 0.0
  shap_magnitude: auto  # Signs on the stand-in, which is nearly all zero; magnitudes on CT.
