_target_: baselines.ig.IntegratedGradients
label: Integrated Gradients
role: paper
steps: 50
baseline: zero  # or mean, of `background` training inputs
background: 100
magnitude: false
