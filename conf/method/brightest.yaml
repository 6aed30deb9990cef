_target_: baselines.brightest.Brightest
label: Brightest
role: control
