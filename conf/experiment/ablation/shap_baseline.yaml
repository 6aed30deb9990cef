# @package _global_
defaults:
  - override /method: shap
experiment:
  parameter: baseline
  value: ""
