# @package _global_
profile:
  name: demo
