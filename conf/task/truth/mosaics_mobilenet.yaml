# @package task
# Mosaics of validation photos alone, on which no published network was trained.
defaults:
  - /task/truth/mosaics@_here_
  - _self_
name: mosaics_mobilenet
data:
  _target_: tasks.data.mosaics.ValidationMosaics
  count: 100
  tuning: 30
  architecture: mobilenetv3_small_100.lamb_in1k
