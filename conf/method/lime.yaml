_target_: baselines.lime.Lime
label: LIME
role: paper
samples: 500
segmentation: slic  # or quickshift, lime's own default (2D only)
segments: 100
compactness: 20.0
fill: 0.0
