_target_: baselines.random_chunks.RandomChunks
name: random
label: Random chunks
role: control
chunk: ${task.chunk}
mask:
  rule: top
  keep: ${task.keep}
