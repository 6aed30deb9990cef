# @package _global_
defaults:
  - override /method: lime
experiment:
  parameter: segments kept
  value: "15"
method:
  segmentation: quickshift
  mask:
    rule: segments
    count: 15
