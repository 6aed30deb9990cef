# @package _global_
defaults:
  - /setup/laptop/truth/photos_vit
  - _self_
limit: ${task.data.count}
fair:
  subset: 20
task:
  samples: 2000
