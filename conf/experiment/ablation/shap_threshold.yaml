# @package _global_
defaults:
  - override /method: shap
experiment:
  parameter: mask threshold
  value: "0.5"
method:
  mask:
    rule: value
    threshold: 0.5
