_target_: baselines.occlusion.Occlusion
label: Occlusion
role: rival
chunk: ${task.chunk}
samples: null  # The most passes. Chunks grow until they fit.
fill: 0.0  # or mean, blur
