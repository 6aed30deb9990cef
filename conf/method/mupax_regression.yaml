defaults:
  - mupax
  - _self_
name: mupax_regression
label: MuPAX regression
role: rival
estimator: regression
