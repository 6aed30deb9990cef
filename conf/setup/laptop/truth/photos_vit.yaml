# @package _global_
defaults:
  - /setup/laptop/truth/mosaics
  - _self_
limit: 16
fair:
  subset: 0
task:
  layers:
    last: backbone.blocks.11.norm1  # After the last attention, patches get no gradient.
    earlier: backbone.blocks.8.norm1
