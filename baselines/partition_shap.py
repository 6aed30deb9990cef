"""Partition SHAP, through `shap.PartitionExplainer`, for any number of spatial axes.

Owen values over a hierarchy of boxes, each halved along its longest side as by shap's `Image`
masker. The passes go to the boxes that change the confidence most, and a box that is never split
spreads its value evenly.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shap
import torch

from baselines.regions import Regions, check_fill, fill_for
from mupax.checks import check_budget, check_count
from mupax.isolation import seeded_globals
from mupax.method import Method, Problem
from mupax.versions import version

Box = tuple[slice, ...]


@version(1)
@dataclass(kw_only=True)
class PartitionShap(Method):
    """Owen values of the confidence.

    Attributes:
        samples: The most passes, with those of the whole and the empty input.
        fill: A number, "mean" or "blur".
        regions: The most boxes at the bottom of the hierarchy.
        batch_size: The passes between two choices of what to split, so it changes the map.
    """

    samples: int = 500
    fill: float | str = 0.0
    regions: int = 4096
    batch_size: int = 10

    libraries = ("shap",)

    def __post_init__(self) -> None:
        check_count("samples", self.samples, least=4)
        check_count("regions", self.regions, least=2)
        check_budget(self.samples, self.regions)
        check_fill(self.fill)
        check_count("batch_size", self.batch_size)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        halves, fill = _Halves(problem.spatial_shape, self.regions), fill_for(problem, self.fill)
        return [
            self._map(Regions(replace(problem, targets=[target]), halves.labels, fill), halves)
            for target in problem.targets
        ]

    def _map(self, regions: Regions, halves: "_Halves") -> np.ndarray:
        explainer = shap.PartitionExplainer(
            lambda rows: regions.confidences(torch.from_numpy(rows))[:, 0].numpy(), halves
        )
        with seeded_globals(regions.problem.seed):  # It breaks ties with NumPy's generator.
            explanation = explainer(
                np.ones((1, regions.count)),
                max_evals=self.samples // 2 * 2,  # It would round an odd number up.
                batch_size=self.batch_size,
                silent=True,
            )
        # Its `values` share a box's value by the number of leaves, which differ in size here.
        of_boxes, values = explanation.hierarchical_values[0], np.zeros(halves.labels.shape)
        for node in np.flatnonzero(of_boxes):
            box = halves.boxes[node]
            values[box] += of_boxes[node] / values[box].size
        return values


class _Halves(shap.maskers.Masker):
    """The hierarchy, as a masker that hands on one switch for each leaf.

    `clustering` is a linkage matrix in SciPy's form, whose node numbers index `boxes`.
    """

    def __init__(self, spatial: tuple[int, ...], most_leaves: int) -> None:
        leaves: list[Box] = []
        parents: list[Box] = []
        links: list[tuple[int, int, int]] = []

        def grow(box: Box, most: int) -> tuple[int, int]:
            """The box's node and its number of leaves. Parents count down from -1 for now."""
            sides = [part.stop - part.start for part in box]
            if most == 1 or math.prod(sides) == 1:
                leaves.append(box)
                return len(leaves) - 1, 1
            first, second = _halved(box, sides.index(max(sides)))
            left, on_left = grow(first, most // 2)
            right, on_right = grow(second, most - most // 2)
            parents.append(box)
            links.append((left, right, on_left + on_right))
            return -len(parents), on_left + on_right

        grow(tuple(slice(0, length) for length in spatial), most_leaves)
        table = np.array(links, dtype=float).reshape(-1, 3)
        table = np.where(table < 0, len(leaves) - 1 - table, table)
        self.clustering = np.insert(table, 2, 0, axis=1)  # The distances are not used.
        self.boxes, self.shape = [*leaves, *parents], (1, len(leaves))
        self.labels = np.empty(spatial, dtype=np.int64)
        for number, box in enumerate(leaves):
            self.labels[box] = number

    def __call__(self, mask: np.ndarray, *_: Any) -> tuple[np.ndarray]:
        return (mask[None],)


def _halved(box: Box, axis: int) -> list[Box]:
    """From the far end, as shap counts."""
    start, stop = box[axis].start, box[axis].stop
    middle = stop - (stop - start) // 2
    halves = (slice(middle, stop), slice(start, middle))
    return [(*box[:axis], half, *box[axis + 1 :]) for half in halves]
