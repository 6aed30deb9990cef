# @package _global_
defaults:
  - /setup/laptop/truth/mosaics
  - _self_
