# Written by `mupax tune audio`. audio.csv has the score of all that it tried.
mupax_tuned:
  method.chunk: auto:25
  method.fill: mean
  fair.by_magnitude: false
hsic:
  method.chunk: auto:50
  method.fill: 0.0
kernel_shap:
  method.chunk: auto:50
  method.fill: mean
  fair.by_magnitude: false
occlusion:
  method.chunk: auto:200
  method.fill: blur
  fair.by_magnitude: false
rise:
  method.cells: 5
  method.fill: blur
  fair.by_magnitude: false
lime:
  method.segments: 50
  method.fill: blur
  fair.by_magnitude: false
partition_shap:
  method.regions: 200
  method.fill: mean
  fair.by_magnitude: false
ig:
  method.magnitude: true
shap:
  method.magnitude: false
