name: gtzan
problem:
  _target_: tasks.classification.Classification
data:
  _target_: tasks.data.gtzan.Gtzan
  render: null
  split: random  # Or fault_filtered.
  test_fraction: 0.1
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
  masks: [chunk, band, blob, pixel, superpixel]
  mask_keep: [0.25, 0.85]
chunk: [5, null]  # 30 bands of the 150 mel rows.
samples: 500
keep: 0.5
