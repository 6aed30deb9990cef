name: cephadoadu
problem:
  _target_: tasks.landmarks.Landmarks
  sigma: 4.0
  radius: 4.0
  displacement: 16.0
data:
  _target_: tasks.data.cephadoadu.CephAdoAdu
  size: 256
  window: null
  split: random  # Or official.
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
chunk: [16, 16]
samples: 500
keep: 0.42
gradcam_keep: 0.4
