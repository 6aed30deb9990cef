_target_: baselines.shap.Shap
label: SHAP
role: paper
background: 100
background_kind: data  # or black
samples: 200
magnitude: false
mask:
  rule: top
  keep: ${task.keep}
