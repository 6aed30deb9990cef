# @package _global_
defaults:
  - override /method: lime
experiment:
  parameter: samples
  value: "100"
method:
  segmentation: quickshift
  samples: 100
  mask:
    rule: segments
