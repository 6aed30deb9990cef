_target_: baselines.random_chunks.RandomChunks
label: Random chunks
role: control
chunk: ${task.chunk}
mask:
  rule: top
  keep: ${task.keep}
