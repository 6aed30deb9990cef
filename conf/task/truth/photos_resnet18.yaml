# @package task
defaults:
  - /task/truth/photos@_here_
  - _self_
name: photos_resnet18
data:
  count: 50
  architecture: resnet18.a1_in1k
