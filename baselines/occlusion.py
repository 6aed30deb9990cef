"""Occlusion (Zeiler and Fergus, arXiv 1311.2901), through Captum's `FeatureAblation`.

Hide one chunk at a time. The map holds the confidence that the target loses without each.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from captum.attr import FeatureAblation

from baselines.regions import Regions, check_fill, fill_for
from mupax.checks import check_count, checked_chunk
from mupax.grid import ChunkGrid, grown_chunk
from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass(kw_only=True)
class Occlusion(Method):
    """Costs one pass per chunk, and one for the whole input. Chunks grow to fit `samples`."""

    chunk: Sequence[int | None]
    samples: int | None = None
    fill: float | str = 0.0

    shares_passes = True
    libraries = ("captum",)

    def __post_init__(self) -> None:
        self.chunk = checked_chunk(self.chunk)
        check_fill(self.fill)
        if self.samples is not None:
            check_count("samples", self.samples, least=2)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        grid = ChunkGrid(problem.spatial_shape, self.chunk)
        if self.samples is not None:
            grid = ChunkGrid(grid.extent, grown_chunk(grid.extent, grid.chunk, self.samples - 1))
        regions = Regions(problem, grid.labels(), fill_for(problem, self.fill))
        # Given no target, Captum returns one row for each column of the output.
        drops = FeatureAblation(regions.confidences).attribute(
            torch.ones(1, regions.count), perturbations_per_eval=regions.rows_per_call
        )
        return regions.maps(drops.numpy())
