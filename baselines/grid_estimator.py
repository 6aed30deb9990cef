"""Methods that read MuPAX's own masks and losses, and so differ from it in the estimator alone."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.regions import check_fill
from mupax.adapter import MuPAXMethod
from mupax.checks import check_budget, check_count, checked_chunk
from mupax.estimators.draws import Draws
from mupax.method import Method, Problem


@dataclass(kw_only=True)
class GridEstimator(Method):
    """In the benchmark, all that have the same settings share one evaluation."""

    chunk: Sequence[int | None]
    samples: int = 2000
    fill: float | str = 0.0

    shares_passes = True
    tolerates_bfloat16 = True

    def __post_init__(self) -> None:
        self.chunk = checked_chunk(self.chunk)
        check_count("samples", self.samples, least=2)
        check_budget(self.samples)
        check_fill(self.fill)

    def definitions(self) -> Sequence[Any]:
        return [type(self), MuPAXMethod]

    @abstractmethod
    def scores(self, draws: Draws) -> np.ndarray:
        """One number for each chunk, from the masks and their losses for one target."""

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        mupax = MuPAXMethod(chunk=self.chunk, samples=self.samples, fill=self.fill)
        grid, all_draws = mupax.draws(problem)
        maps = (grid.expand(self.scores(draws).reshape(grid.shape)) for draws in all_draws)
        return [np.broadcast_to(values, problem.input.shape).mean(axis=0) for values in maps]
