# @package _global_
defaults:
  - /setup/demo/cats_dogs
  - /model/marker_cnn
  - _self_
limit: 20  # Enough for the leaderboard to tell some methods apart.
task:
  data:
    size: 64
    hard: false
  keep: 0.5
  model:
    window: 2
  train:
    epochs: 2
