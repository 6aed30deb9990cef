# @package _global_
# Real data and small models, for two CPU cores.
profile:
  name: laptop
limit: 30  # `make published` takes more samples.
also_with_masks: [gtzan, cats_dogs, mosmed, cephadoadu]
