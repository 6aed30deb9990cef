# @package task
# For `mupax compare`, which brings the model and sets the folders. See docs/how-to/compare-methods.md.
name: ???
data:
  _target_: experiments.compare.files.UnlabelledFolder
  folder: ???
  masks: null
  mask_labels: null  # The values in an outline that count; null takes all but 0.
problem:
  _target_: experiments.compare.model.OwnAnswer
model:
  _target_: experiments.explain.models.load_model
train:
  epochs: 0
layers:
  last: auto
chunk: auto
samples: 2000
keep: 0.5
