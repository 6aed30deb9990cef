# @package task
defaults:
  - /task/folders/base
  - /setup/laptop/mosmed
  - _self_
data:
  modality: volume
  # Small, for a CPU. A checkpoint of 0.1.0 gets the size that it was trained at.
  size: ${oc.select:task.released_size,[32,32,32]}
  window: null
chunk: auto
samples: 200
train:
  epochs: 24
  balanced: false  # A rare class would make the epochs too short.
shap_magnitude: true
