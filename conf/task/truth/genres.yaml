# @package task
# Clips of two genres, joined at a random time. See docs/benchmark.md.
defaults:
  - /task/gtzan@_here_
  - _self_
name: genres
data:
  _target_: tasks.data.genres.JoinedGenres
  test_fraction: 0.3
  validation_fraction: 0.2
