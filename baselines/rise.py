"""RISE (Petsiuk et al., arXiv 1806.07421), for any number of spatial axes.

Multiply the input by smooth random masks. A position's importance is the mean confidence in the
target, each mask counting as much as it shows of that position, less the plain mean.

The original divides by the expectation of what the masks show. The limit is the same, but this way
a constant model gives a flat map at any budget.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from baselines.regions import check_fill, fill_for, losses
from mupax.checks import check_budget, check_count, check_number
from mupax.losses import confidence
from mupax.method import Method, Problem
from mupax.versions import version


@version(2)
@dataclass(kw_only=True)
class Rise(Method):
    """Masks are coarse grids with `cells` along each axis, each kept with `keep_probability`."""

    samples: int = 2000
    cells: int = 7
    keep_probability: float = 0.5
    fill: float | str = 0.0

    shares_passes = True
    tolerates_bfloat16 = True

    def __post_init__(self) -> None:
        check_count("samples", self.samples)
        check_budget(self.samples)
        check_count("cells", self.cells, least=2)
        check_number("keep_probability", self.keep_probability, above=0, below=1)
        check_fill(self.fill)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        x, shape = problem.input, problem.spatial_shape
        cells = [min(self.cells, length) for length in shape]
        cell_sizes = [math.ceil(length / count) for length, count in zip(shape, cells, strict=True)]
        rng = np.random.default_rng(problem.seed)
        grids = torch.from_numpy(rng.random((self.samples, *cells)) < self.keep_probability)
        shifts = torch.from_numpy(rng.integers(cell_sizes, size=(self.samples, len(shape))))

        credit = x.new_zeros(len(problem.targets), math.prod(shape))
        shown = x.new_zeros(math.prod(shape))
        grids, shifts = grids.to(x.device), shifts.to(x)
        fill = fill_for(problem, self.fill)
        above_fill = x - fill
        seen: list[Tensor] = []

        def add(rows: slice) -> None:
            masks = smooth_masks(grids[rows].to(x), shifts[rows], shape)
            found = losses(problem, (above_fill * masks[:, None]).add_(fill))
            # Measured from the first mask's, tiny differences survive single precision.
            gains = confidence_gain(found, (seen[0] if seen else found)[0])
            credit.addmm_(gains.T.to(x), masks.flatten(1))
            shown.add_(masks.flatten(1).sum(dim=0))
            seen.append(found)

        problem.forward.in_batches(lambda r: add(slice(r.start, r.stop)), range(self.samples))
        # The paper divides by the expectation of `shown`. That has the same limit, but leaves in
        # the map how often chance showed each position, which drowns a confident model's signal.
        importance = credit / shown.clamp_min(torch.finfo(shown.dtype).tiny)
        importance -= confidence_gain(torch.cat(seen), seen[0][0]).mean(dim=0).to(x)[:, None]
        return list(importance.view(-1, *shape).cpu().numpy())


def confidence_gain(loss: Tensor, reference: Tensor) -> Tensor:
    """`exp(-loss) - exp(-reference)`, on the device, with tiny differences kept."""
    if not loss.is_mps:
        return confidence(loss) - confidence(reference)
    # MPS has no double precision.
    gap = torch.where(loss == reference, 0, reference - loss)  # Both may be infinite.
    return -gap.sign() * torch.exp(-torch.minimum(loss, reference)) * torch.expm1(-gap.abs())


def smooth_masks(grids: Tensor, shifts: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Enlarge `(masks, *cells)` linearly to one cell more than `shape`, and crop at `shifts`.

    Beyond the centres of the outer cells the grid is reflected, as in the authors' code.
    """
    masks = grids
    for axis, length in enumerate(shape):
        cells = grids.shape[axis + 1]
        enlarged = (cells + 1) * math.ceil(length / cells)
        pixels = torch.arange(length, device=grids.device) + shifts[:, axis, None]
        positions = ((pixels + 0.5) * cells / enlarged - 0.5).abs()
        positions = torch.minimum(positions, 2 * (cells - 1) - positions).clamp_min(0)
        distances = positions[:, None] - torch.arange(cells, device=grids.device)[:, None]
        # Each step enlarges the first spatial axis and moves it last, which ends in the old order.
        masks = torch.einsum("nc...,ncl->n...l", masks, (1 - distances.abs()).clamp_min(0))
    return masks
