defaults:
  - _self_
  - task: cats_dogs
  - method: mupax
  - profile: demo
  - optional setup: ${profile}/${task}
  - model: null
  - experiment: null
  - launcher: null
  - override hydra/hydra_logging: stderr
  - override hydra/job_logging: file

data_dir: data
out_dir: outputs/${profile.name}
cache_dir: ${out_dir}/cache
limit: null  # Test samples per task; null takes them all.
tuning: false  # Explain the validation samples, and leave the test samples unseen.
seed: 0  # Of the explanations. The split and the training have their own.
device: auto
precision: fp32  # Or bf16: for methods that average over masks, on hardware that has it.
fp32_methods: []  # Methods that stay in fp32 all the same.
tf32: false  # On a CUDA GPU, let float32 matrix products and convolutions round to 10 bits.
compile: false  # Put the fast forward path through torch.compile.
target: "true"  # Outside the fair protocol: true, predicted or wrong.
twin: false  # Explain the task's twin: the same network, trained on masks.
also_with_masks: []  # Tasks for which `mupax reproduce all` repeats Tables 1 and 2 on the twin.
also_without_masks: []  # Tasks with task.train.masked above 0 whose tables are repeated with 0.
shards: 1  # Jobs into which `mupax reproduce` splits each run's samples, under a launcher.
shard: null  # Which of them this job is; null takes every sample.
study: sweep  # The tables that the run goes to. `mupax reproduce` sets it.

sweep:
  name: null  # By default the experiment's, or made from the keys that vary.
  measure: null  # What is tabled, charted and returned to a sweeper; by default macro_f1 or error.

# What a method's file may leave out.
method:
  label: null
  role: own
  mask:  # See experiments/config/mask_rules.py.
    rule: top
    keep: ${task.keep}
    threshold: 0.5
    count: 5
    positive_only: true

fair:
  passes: 256  # Through the model, for each map; null gives each method its own budget.
  tuned: auto  # The file in conf/tuned/ with the rivals' settings: by the kind of input, or null.
  by_magnitude: false  # Rank a map's positions without their signs.
  measures: null  # A list of names; null takes the command's.
  steps: [0.01, 0.02, 0.05, 0.1, 0.2, 0.5]  # Of insertion and deletion; or a number of even steps.
  blur: 0.05  # The blurred fill's sigma, as a share of each side.
  subset: 20  # Samples for the checks that explain again.
  enumerated: 5  # Samples on which every mask of 12 chunks is tried.
  timed: 8  # Samples that `reproduce timing` explains afresh.
  convergence: [mupax]  # Methods whose convergence and repeatability are measured.

hydra:
  job:
    name: mupax
  run:
    dir: ${out_dir}/logs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: ${hydra.run.dir}
