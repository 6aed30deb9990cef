# @package _global_
defaults:
  - /setup/laptop/truth/photos_resnet18
  - _self_
limit: ${task.data.count}
fair:
  subset: 20
task:
  samples: 2000
