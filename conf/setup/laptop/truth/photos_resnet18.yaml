# @package _global_
defaults:
  - /setup/laptop/truth/mosaics
  - _self_
limit: 30
fair:
  subset: 5
