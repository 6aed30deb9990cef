# @package _global_
defaults:
  - override /method: gradcam
experiment:
  parameter: baseline
  value: ""
