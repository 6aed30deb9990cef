"""The benchmark: train, explain, evaluate, store and report."""
