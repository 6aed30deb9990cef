# @package task
# ImageNet validation photos with their boxes, shown to a published network. See docs/benchmark.md.
defaults:
  - /task/truth/mosaics@_here_
  - _self_
name: photos
data:
  _target_: tasks.data.photos.Photos
  count: 100
  tuning: 30
  synthetic: null
  largest_region: 0.35
  architecture: mobilenetv3_small_100.lamb_in1k
