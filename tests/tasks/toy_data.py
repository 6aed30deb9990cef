"""Data sets in memory, for tests of tasks and training."""

import numpy as np

from tasks.dataset import Dataset, Sample


def sample(label, name="a", array=None, scale=(1.0, 1.0)):
    return Sample(id=name, group=name, label=label, digest=name, load=lambda: array, scale=scale)


def dataset(names, shape, train=(), validation=(), test=()):
    return Dataset("Toy", "synthetic", "image", tuple(names), shape, train, validation, test, "toy")


def noise(shape, seed=0):
    return np.random.default_rng(seed).uniform(0.1, 1, shape).astype(np.float32)
