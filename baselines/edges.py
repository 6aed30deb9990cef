"""A control that finds edges, as some maps do whatever the model (Adebayo et al., 1810.03292)."""

from dataclasses import dataclass

import numpy as np
from skimage.filters import sobel

from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass
class Edges(Method):
    """The length of Sobel's gradient, over all spatial axes and channels."""

    shares_passes = True
    libraries = ("scikit-image",)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        channels = problem.input.detach().cpu().numpy()
        return [np.linalg.norm([*map(sobel, channels)], axis=0)] * len(problem.targets)
