"""A control that prefers the middle of the input, where photographers put their subject."""

from dataclasses import dataclass

import numpy as np

from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass
class Centre(Method):
    """1 at the centre, falling to 0 at the corners, with every axis scaled to the same length."""

    shares_passes = True

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        offsets = [
            (2 * np.arange(length) + 1 - length) / length for length in problem.spatial_shape
        ]
        distance = np.sqrt(sum(axis**2 for axis in np.ix_(*offsets)) / len(offsets))
        return [1 - distance] * len(problem.targets)
