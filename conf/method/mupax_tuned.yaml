# The paper's estimator, tuned as its rivals are. `mupax` keeps the paper's chunks.
defaults:
  - mupax
  - _self_
label: MuPAX, tuned chunks
role: rival
fill: 0.0  # or mean, blur
