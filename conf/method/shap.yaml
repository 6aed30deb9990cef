_target_: baselines.shap.Shap
label: SHAP
role: paper
background: 100
background_kind: data  # or black
samples: 200
# A sign is relative to the background, and says little about masking with zero.
# auto keeps the signs if the background is nearly all zero.
magnitude: ${oc.select:task.shap_magnitude,true}
