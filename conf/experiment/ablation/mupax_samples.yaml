# @package _global_
defaults:
  - override /method: mupax
experiment:
  parameter: masks drawn
  value: "500"
method:
  samples: 500
