_target_: baselines.rise.Rise
label: RISE
role: rival
samples: ${task.samples}
cells: 7
keep_probability: 0.5
