# @package _global_
defaults:
  - lime_baseline
  - _self_
experiment:
  parameter: segments kept
  value: "15"
method:
  mask:
    count: 15
