# @package _global_
defaults:
  - override /method: ig
experiment:
  parameter: pixels kept
  value: "top 1%"
method:
  mask:
    keep: 0.01
