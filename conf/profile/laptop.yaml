# @package _global_
# Real data and small models, for two CPU cores.
profile:
  name: laptop
limit: 100
