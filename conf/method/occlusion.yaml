_target_: baselines.occlusion.Occlusion
label: Occlusion
role: rival
chunk: ${task.chunk}
mask:
  rule: top
  keep: ${task.keep}
