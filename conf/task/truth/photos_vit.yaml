# @package task
defaults:
  - /task/truth/photos@_here_
  - _self_
name: photos_vit
data:
  count: 40
  architecture: vit_tiny_patch16_224.augreg_in21k_ft_in1k
