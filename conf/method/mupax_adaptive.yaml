# What mupax.explain does without settings. The estimator is ours, and not the paper's.
_target_: mupax.MuPAXMethod
label: MuPAX adaptive
role: rival
estimator: adaptive
samples: 256
