# @package _global_
defaults:
  - override /method: lime
experiment:
  parameter: negative segments
  value: "included"
method:
  segmentation: quickshift
  mask:
    rule: segments
    positive_only: false
