# @package task
defaults:
  - /task/folders/base
  - /setup/laptop/mosmed
  - _self_
data:
  modality: volume
  size: [32, 32, 32]  # Small, for a CPU.
  window: null
chunk: auto
samples: 200
train:
  epochs: 24
  balanced: false  # A rare class would make the epochs too short.
shap_magnitude: true
