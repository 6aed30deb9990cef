# Written by `mupax tune landmarks`. landmarks.csv has the score of all that it tried.
mupax_tuned:
  method.chunk: auto:25
  method.fill: 0.0
  fair.by_magnitude: false
hsic:
  method.chunk: auto:25
  method.fill: mean
kernel_shap:
  method.chunk: auto:25
  method.fill: 0.0
  fair.by_magnitude: false
occlusion:
  method.chunk: auto:50
  method.fill: 0.0
  fair.by_magnitude: true
rise:
  method.cells: 5
  method.fill: mean
  fair.by_magnitude: false
lime:
  method.segments: 25
  method.fill: 0.0
  fair.by_magnitude: true
partition_shap:
  method.regions: 100
  method.fill: 0.0
  fair.by_magnitude: true
shap_bpt:
  method.fill: 0.0
  fair.by_magnitude: true
ig:
  method.magnitude: true
shap:
  method.magnitude: true
