# @package _global_
defaults:
  - lime_baseline
  - _self_
experiment:
  parameter: samples
  value: "100"
method:
  samples: 100
