"""A control that ranks the chunks at random: what a map of no information achieves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mupax.checks import checked_chunk
from mupax.grid import ChunkGrid
from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass(kw_only=True)
class RandomChunks(Method):
    chunk: Sequence[int | None]

    shares_passes = True

    def __post_init__(self) -> None:
        self.chunk = checked_chunk(self.chunk)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        grid = ChunkGrid(problem.spatial_shape, self.chunk)
        ranks = np.random.default_rng(problem.seed).permutation(grid.count)
        return [np.broadcast_to(ranks[grid.labels()], problem.spatial_shape)] * len(problem.targets)
