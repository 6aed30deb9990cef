defaults:
  - _self_
  - task: cats_dogs
  - method: mupax
  - profile: demo
  - optional setup: ${profile}/${task}
  - experiment: null

data_dir: data
out_dir: outputs/${profile.name}
cache_dir: ${out_dir}/cache
limit: null
seed: 0
device: auto
