# @package _global_
defaults:
  - /setup/laptop/truth/photos
  - _self_
limit: ${task.data.count}
task:
  samples: 2000
