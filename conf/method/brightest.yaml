_target_: baselines.brightest.Brightest
label: Brightest
role: control
mask:
  rule: top
  keep: ${task.keep}
