_target_: baselines.centre.Centre
label: Centre
role: control
mask:
  rule: top
  keep: ${task.keep}
