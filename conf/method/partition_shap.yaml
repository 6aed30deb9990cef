_target_: baselines.partition_shap.PartitionShap
label: Partition SHAP
role: rival
samples: ${task.samples}
fill: 0.0  # or mean, blur
regions: 4096
batch_size: 10  # shap's default.
