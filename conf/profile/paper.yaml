# @package _global_
profile:
  name: paper
