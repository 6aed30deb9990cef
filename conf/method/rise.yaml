_target_: baselines.rise.Rise
label: RISE, normalised  # By what the masks showed, which the original is not.
role: rival
samples: ${task.samples}
cells: 7
keep_probability: 0.5
fill: 0.0  # or mean, blur
