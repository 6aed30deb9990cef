# @package _global_
defaults:
  - /setup/laptop/truth/photos
  - _self_
