# @package _global_
defaults:
  - override /method: mupax
experiment:
  parameter: baseline
  value: ""
