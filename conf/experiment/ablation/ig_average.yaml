# @package _global_
defaults:
  - override /method: ig
experiment:
  parameter: start of the path
  value: "average image"
method:
  baseline: mean
