# @package _global_
defaults:
  - override /method: gradcam
experiment:
  parameter: layer
  value: "earlier stage"
method:
  layer: ${task.layers.earlier}
