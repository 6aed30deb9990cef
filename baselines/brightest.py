"""A control that prefers bright positions, as any map with the input as a factor tends to."""

from dataclasses import dataclass

import numpy as np

from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass
class Brightest(Method):
    """The input's mean over its channels."""

    shares_passes = True

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        return [problem.input.detach().mean(dim=0).cpu().numpy()] * len(problem.targets)
