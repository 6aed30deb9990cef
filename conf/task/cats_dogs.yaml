name: cats_dogs
problem:
  _target_: tasks.classification.Classification
data:
  _target_: tasks.data.cats_dogs.CatsDogs
  size: 128
  test_fraction: 0.2
  validation_fraction: 0.1
  split_seed: 0
  synthetic: null
  urls: null
checkpoint: null  # A safetensors file of your own, used in place of training.
seeds: 1  # Models to train. The test samples are dealt among them.
twin:  # How the twin's recipe differs.
  masked: 0.5
train:  # See experiments/config/recipe.py. Each profile sets the rest in conf/setup/.
  seed: 0
  precision: auto
  frozen: []
  masked: 0.0
  masks: [chunk, blob, pixel, superpixel]
  mask_keep: [0.25, 0.85]
chunk: [8, 8]
samples: 2000
keep: 0.5
