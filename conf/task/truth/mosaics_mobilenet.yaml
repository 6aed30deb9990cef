# @package task
# Mosaics of validation photos alone, on which no published network was trained.
defaults:
  - /task/truth/mosaics@_here_
  - _self_
name: mosaics_mobilenet
data:
  _target_: tasks.data.mosaics.ValidationMosaics
  count: 70  # What 900 photos give.
  tuning: 20
  architecture: mobilenetv3_small_100.lamb_in1k
