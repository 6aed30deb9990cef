_target_: baselines.shap.Shap
label: SHAP
role: paper
background: 100
background_kind: data  # or black
samples: 200
magnitude: true  # A sign is relative to the background, and says nothing about masking with zero.
mask:
  rule: top
  keep: ${task.keep}
