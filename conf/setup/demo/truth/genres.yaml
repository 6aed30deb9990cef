# @package _global_
defaults:
  - /setup/demo/gtzan
  - _self_
limit: 4
