_target_: baselines.lime_grid.LimeGrid
label: LIME on the grid
role: rival
chunk: ${task.chunk}
samples: ${task.samples}
fill: 0.0  # or mean, blur
