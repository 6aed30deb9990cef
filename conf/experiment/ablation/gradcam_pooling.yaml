# @package _global_
defaults:
  - override /method: gradcam
experiment:
  parameter: gradient pooling
  value: "max"
method:
  pooling: max
