# @package _global_
defaults:
  - override /method: gradcam
experiment:
  parameter: mask threshold
  value: "0.8"
method:
  mask:
    rule: value
    threshold: 0.8
