_target_: baselines.occlusion.Occlusion
label: Occlusion
role: rival
chunk: ${task.chunk}
