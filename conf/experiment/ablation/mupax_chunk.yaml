# @package _global_
defaults:
  - override /method: mupax
experiment:
  parameter: chunk
  value: "16x16"
method:
  chunk: [16, 16]
