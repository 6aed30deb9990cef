_target_: baselines.hsic.Hsic
label: HSIC
role: rival
chunk: ${task.chunk}
samples: ${task.samples}
fill: 0.0  # or mean, blur
