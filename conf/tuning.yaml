# How `mupax tune KIND` chooses the rivals' settings. conf/tuned/ has what it chose.
#
# A method starts from the first value of each of its keys. Key by key, in this order, it keeps the
# value with the best score, or the earlier one in a tie. The score is the mean of the `measures`
# over a task's first tuning `samples`, at 256 passes, and then over the kind's `tasks`.
#
# Grad-CAM and SmoothGrad have no regions, fill or sign. MuPAX adaptive has one setting for all.
samples: 10
measures: [overlap, faithfulness_zero, faithfulness_road]

tasks:
  image: [truth/photos, truth/planted_images]
  audio: [truth/genres, truth/planted_audio]
  volume: [truth/planted_volumes, truth/planted_volumes_pair]
  landmarks: [cephadoadu]

# About 25, 50, 100 and 200 regions; then the fill; then sign or magnitude.
methods:
  mupax_tuned:
    method.chunk: &chunks ["auto:25", "auto:50", "auto:100", "auto:200"]
    method.fill: &fills [0.0, mean, blur]
    fair.by_magnitude: &signs [false, true]
  hsic:  # Its scores have no sign.
    method.chunk: *chunks
    method.fill: *fills
  kernel_shap:
    method.chunk: *chunks
    method.fill: *fills
    fair.by_magnitude: *signs
  occlusion:
    method.chunk: *chunks
    method.fill: *fills
    fair.by_magnitude: *signs
  rise:
    method.cells: [5, 7, 10, 14]
    method.fill: *fills
    fair.by_magnitude: *signs
  lime:
    method.segments: [25, 50, 100, 200]
    method.fill: *fills
    fair.by_magnitude: *signs
  partition_shap:
    method.regions: [25, 50, 100, 200, 4096]  # The last is shap's own way.
    method.fill: *fills
    fair.by_magnitude: *signs
  shap_bpt:  # It finds its own regions.
    method.fill: *fills
    fair.by_magnitude: *signs
  ig:
    method.magnitude: *signs
  shap:
    method.magnitude: *signs

# Where a kind needs other values.
volume:
  method.cells: [3, 4, 5, 6]
