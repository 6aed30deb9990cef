# @package _global_
profile:
  name: laptop
