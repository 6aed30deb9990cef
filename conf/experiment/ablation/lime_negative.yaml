# @package _global_
defaults:
  - lime_baseline
  - _self_
experiment:
  parameter: negative segments
  value: "included"
method:
  mask:
    positive_only: false
