_target_: baselines.gradcam.GradCam
label: Grad-CAM
role: paper
layer: ${task.layers.last}
pooling: mean  # or max
mask:
  keep: ${oc.select:task.gradcam_keep,${task.keep}}
