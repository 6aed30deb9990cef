# @package _global_
defaults:
  - /setup/laptop/gtzan
  - /model/marker_cnn
  - _self_
limit: 60
