# @package _global_
defaults:
  - /setup/laptop/mosmed
  - /model/marker_cnn3d
  - _self_
limit: 60
precision: fp32  # A CPU has no 3D average pooling in bfloat16.
