"""Backgrounds and round patches in any number of dimensions."""

from collections.abc import Sequence

import numpy as np


def smooth_noise(shape: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """A few slow waves, within [-1, 1]."""
    axes = np.ix_(*(np.arange(length) / length for length in shape))
    waves = []
    for _ in range(4):
        cycles = sum(rng.uniform(-2, 2) * axis for axis in axes)
        waves.append(np.cos(2 * np.pi * (cycles + rng.random())))
    return np.mean(waves, axis=0)


def ball(shape: Sequence[int], radius: float, rng: np.random.Generator) -> np.ndarray:
    """An ellipsoid at a random place inside the array. `radius` is a share of each axis."""
    axes = np.ix_(*((np.arange(length) + 0.5) / length for length in shape))
    distance = np.asarray(sum((axis - rng.uniform(radius, 1 - radius)) ** 2 for axis in axes))
    return distance <= max(radius**2, distance.min())
