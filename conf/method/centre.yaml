_target_: baselines.centre.Centre
label: Centre
role: control
