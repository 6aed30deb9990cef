_target_: baselines.brightest.Brightest
name: brightest
label: Brightest
role: control
mask:
  rule: top
  keep: ${task.keep}
