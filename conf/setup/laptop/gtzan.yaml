# @package _global_
fp32_methods: [mupax_regression]  # Here bfloat16 moves its maps more than another seed does.
task:
  model:
    _target_: tasks.models.images.lite0_classifier
    name: EfficientNet-Lite0
    paper: false
  train:
    optimiser: adamw
    precision: bf16
    # On a CPU, the gradients of depthwise kernels cost more than all the rest.
    frozen: [backbone.conv_stem, backbone.bn1, "backbone.blocks.[01]", "*.conv_dw"]
    epochs: 9
    batch_size: 16
    learning_rate: 0.003
    backbone_rate: 0.5
    crop: 0.5
    gain: 0.1
    masked: 0.5
  layers:
    last: backbone.bn2
    earlier: backbone.blocks.4
