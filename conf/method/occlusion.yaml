_target_: baselines.occlusion.Occlusion
name: occlusion
label: Occlusion
role: rival
chunk: ${task.chunk}
mask:
  rule: top
  keep: ${task.keep}
