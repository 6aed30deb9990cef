# @package _global_
defaults:
  - override /method: mupax
experiment:
  parameter: accepted quantile
  value: "0.5"
method:
  quantile: 0.5
