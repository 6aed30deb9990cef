# @package _global_
defaults:
  - /setup/laptop/truth/nodules
  - _self_
limit: null
