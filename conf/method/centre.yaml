_target_: baselines.centre.Centre
name: centre
label: Centre
role: control
mask:
  rule: top
  keep: ${task.keep}
