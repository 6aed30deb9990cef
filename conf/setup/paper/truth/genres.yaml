# @package _global_
defaults:
  - /setup/laptop/truth/genres
  - _self_
limit: null
