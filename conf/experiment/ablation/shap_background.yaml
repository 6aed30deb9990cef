# @package _global_
defaults:
  - override /method: shap
experiment:
  parameter: background
  value: "10 images"
method:
  background: 10
