name: mosmed
problem:
  _target_: tasks.classification.Classification
data:
  _target_: tasks.data.mosmed.MosMed
  size: [128, 128, 64]
  window: [-1000, 400]
  classes: balanced  # Or all.
  stand_in_size: null
  stand_in_window: null
  test_fraction: 0.3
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
chunk: [8, 8, 8]
samples: 200
keep: 0.5
