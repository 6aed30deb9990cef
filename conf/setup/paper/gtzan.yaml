# @package _global_
task:
  data:
    render: [308, 775]
  chunk: [10, null]  # 31 bands of the 308 rendered rows.
  model:
    _target_: tasks.models.images.timm_classifier
    paper: true
    name: ResNet-50
    architecture: resnet50.tv_in1k
    weights: null  # A safetensors file, in place of the hub.
  train:
    optimiser: rmsprop
    epochs: 20
    batch_size: 32
    learning_rate: 0.0001
    weight_decay: 0.0
  layers:
    last: backbone.layer4
    earlier: backbone.layer3
