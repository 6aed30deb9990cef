_target_: baselines.kernel_shap.KernelShap
label: KernelSHAP
role: rival
chunk: ${task.chunk}
samples: ${task.samples}
fill: 0.0  # or mean, blur
