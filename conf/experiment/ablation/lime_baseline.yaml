# @package _global_
defaults:
  - override /method: lime
experiment:
  parameter: baseline
  value: ""
method:
  segmentation: quickshift
  mask:
    rule: segments
