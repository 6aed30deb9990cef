"""MuPAX as one of the benchmark's methods."""

from typing import Any

import numpy as np

from mupax.algorithm import explain_with
from mupax.method import Method, Problem
from mupax.settings import Settings


class MuPAXMethod(Method):
    """Takes the keywords of `mupax.explain`, less those that the problem supplies.

    The map holds the scores and not chi, whose factor X would rank positions by brightness.
    """

    shares_passes = True
    libraries = ("mupax",)

    def __init__(self, **settings: Any) -> None:
        Settings(**settings)  # Refuses bad settings before a model is trained.
        self.settings = settings

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        settings = Settings(**self.settings, loss=problem.loss, seed=problem.seed)
        return [
            np.broadcast_to(one.grid.expand(one.scores), one.input.shape).mean(axis=0)
            for one in explain_with(problem.forward, problem.input, problem.targets, settings)
        ]
