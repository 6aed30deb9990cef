# @package _global_
defaults:
  - /model/tiny_cnn
  - _self_
limit: 4
task:
  data:
    size: 48
    synthetic: 240
  chunk: [8, 8]
