# @package _global_
defaults:
  - /model/mobilenet_probe
  - _self_
limit: 60
