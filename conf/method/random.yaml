_target_: baselines.random_chunks.RandomChunks
label: Random chunks
role: control
chunk: ${task.chunk}
