# @package _global_
defaults:
  - override /method: ig
experiment:
  parameter: steps
  value: "100"
method:
  steps: 100
