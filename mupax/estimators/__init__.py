"""From a masked model to scores.

adaptive    ours, and the default for positions; with `atoms` and `posterior`
effects     the default for words, columns and other named parts
rejection   the `paper`'s estimator and our `regression`, which has the same limit
"""
