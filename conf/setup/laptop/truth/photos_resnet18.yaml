# @package _global_
defaults:
  - /setup/laptop/truth/mosaics
  - _self_
limit: 16
fair:
  subset: 0
