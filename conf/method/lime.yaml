_target_: baselines.lime.Lime
label: LIME
role: paper
samples: ${oc.select:task.lime.samples,500}
segmentation: ${oc.select:task.lime.segmentation,slic}  # or quickshift, lime's default (2D only)
segments: 100
compactness: 20.0
fill: ${oc.select:task.lime.fill,0.0}  # or blur; or mean, lime's default
