# @package _global_
limit: 86  # The stand-in has 43 aneurysms to test on.
task:
  data:
    size: [64, 64, 32]
  model:
    _target_: tasks.models.plain.small_classifier
    name: Small 3D CNN
    paper: false
    dimensions: 3
    widths: [16, 16, 32, 32]
    strides: [2, 1, 2, 1]
    maximum: true
  train:
    optimiser: adamw
    precision: bf16
    epochs: 30
    batch_size: 32
    learning_rate: 0.003
    weight_decay: 0.05
    flip: [0, 1, 2]
    swap: [0, 1, 2]
    masked: 0.5
  layers:
    last: stages.3
    earlier: stages.1
  # The stand-in is nearly all zero, so SHAP's sign does refer to the fill. For CT, set it to true.
  shap_magnitude: false
