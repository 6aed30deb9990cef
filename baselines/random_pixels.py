"""A control that ranks single positions at random: no information, at a gradient's fine grain."""

from dataclasses import dataclass

import numpy as np

from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass
class RandomPixels(Method):
    shares_passes = True

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        values = np.random.default_rng(problem.seed).random(problem.spatial_shape)
        return [values] * len(problem.targets)
