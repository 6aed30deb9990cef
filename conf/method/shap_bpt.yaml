_target_: baselines.shap_bpt.ShapBpt
label: ShapBPT
role: rival
samples: ${task.samples}
fill: 0.0  # or mean, blur
batch_size: 64  # shap-bpt's default.
