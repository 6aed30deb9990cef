# @package _global_
defaults:
  - override /method: ig
experiment:
  parameter: baseline
  value: ""
