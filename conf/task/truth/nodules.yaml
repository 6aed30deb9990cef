# @package task
# A benign and a malignant lung nodule in one volume. See docs/benchmark.md.
name: nodules
problem:
  _target_: tasks.classification.Classification
data:
  _target_: tasks.data.nodules.NodulePairs
  side: 16
  test_fraction: 0.2
  validation_fraction: 0.1
  split_seed: 0
  synthetic: null
checkpoint: null
seeds: 1
train:
  seed: 0
  flip: [0, 1, 2]
  swap: [0, 1]
chunk: [4, 4, 4]
samples: 200
keep: 0.5
