# @package _global_
# Generated data and tiny models: a first run that needs no download.
profile:
  name: demo
limit: 12
also_with_masks: [cats_dogs]
fair:
  subset: 2
  enumerated: 1
  timed: 2
