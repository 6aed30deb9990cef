# @package _global_
defaults:
  - override /method: shap
experiment:
  parameter: background
  value: "one black image"
method:
  background: 1
  background_kind: black
