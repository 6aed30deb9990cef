_target_: mupax.MuPAXMethod
label: MuPAX
role: paper
chunk: ${task.chunk}
samples: ${task.samples}
quantile: 0.2
threshold: null
accept: null
pilot: 200
tolerance: null
sampler: null  # Stratified; antithetic for the regression estimator.
keep_probability: 0.5
estimator: paper
