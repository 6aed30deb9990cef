# @package _global_
defaults:
  - /setup/laptop/truth/mosaics
  - _self_
limit: 70
task:
  layers:
    last: backbone.blocks.5
    earlier: backbone.blocks.3
