"""ROAD's fill (Rong et al., arXiv 2202.00449), in any dimension.

Each removed position is the weighted mean of its neighbours, kept or not. The weights are the
product of [1, 2, 1] along every axis, which in 2D gives ROAD's 1/6 and 1/12.

That is a Laplace equation. A sparse LU of it is far slower than the model, so it is solved by
conjugate gradients, with a multigrid cycle as the preconditioner. About eight iterations do.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

NOISE = 0.01
# Of the solver's own estimate of its error, at the worst position.
TOLERANCE = 1e-4
# These decide only how soon the solver gets there.
DAMPING = 4 / 3
COARSE_PULL = 0.7
COARSEST_SIDE = 4
CPU_VALUES = 2**18
MOST_ITERATIONS = 500
# Reading the error makes the host wait for a GPU.
GPU_ITERATIONS_PER_CHECK = 5
# Keeps a system that is solved already from dividing 0 by 0.
TINY = 1e-30


def noise_like(x: Tensor, seed: int) -> Tensor:
    """What ROAD adds at the removed positions, so that their smoothness does not betray them."""
    values = np.random.default_rng(seed).standard_normal(x.shape, dtype=np.float32)
    return torch.from_numpy(NOISE * values).to(x)


def interpolated(x: Tensor, kept: Tensor) -> Tensor:
    """`x`, shaped `(channels, *spatial)`, under each boolean mask of `(n, *spatial)`.

    A mask that keeps nothing gives zeros, which are its smallest solution.
    """
    step = max(1, CPU_VALUES // x.numel()) if x.is_cpu else len(kept)  # To stay in the cache.
    return torch.cat([_solved(x, some[:, None]) for some in kept.split(step)])


def _solved(x: Tensor, kept: Tensor) -> Tensor:
    known, zero = kept.to(x.dtype), x.new_zeros(())
    equations = _Equations(1 - known, torch.zeros_like(known))
    filled = torch.where(kept, x, _dot(known, x) / _dot(known, known).clamp(min=1))
    residual = equations.residual(filled, zero)
    direction, last_size = zero, zero + 1
    per_check = 1 if x.is_cpu else GPU_ITERATIONS_PER_CHECK
    for iteration in range(1, MOST_ITERATIONS + 1):
        error = equations.roughly_solved(residual)
        if iteration % per_check == 0 and error.abs().max() <= TOLERANCE:
            return filled.add_(error)
        size = _dot(residual, error)
        direction = error.addcmul_(direction, size / last_size)
        change = equations.residual(direction, zero)
        length = size / (-_dot(direction, change)).clamp(min=TINY)
        filled.addcmul_(direction, length)
        residual.addcmul_(change, length)
        last_size = size.clamp(min=TINY)
    raise ArithmeticError(f"ROAD's fill did not converge on an input of shape {tuple(x.shape)}")


class _Equations:
    """One for each `free` position, with a rough copy on a grid of half the side.

    A coarse cell is free if any part of it is. Its `pull` toward zero stands for the kept parts.
    """

    def __init__(self, free: Tensor, pull: Tensor) -> None:
        weights = _smoothed(torch.ones_like(free[:1]))
        self.free, self.diagonal = free, weights + pull
        self.relaxation = free * (DAMPING / self.diagonal)
        self.coarse = None
        if max(free.shape[2:]) > COARSEST_SIDE:
            cells = _halved(free).clamp(max=1)
            cell_weights = _smoothed(torch.ones_like(cells[:1]))
            # A smooth slope then costs the same on both grids.
            self.scale = 4 * cell_weights.sum() / weights.sum()
            wanted = self.scale * _halved(free * (self.diagonal - _smoothed(free)))
            from_kept_cells = cells * (cell_weights - _smoothed(cells))
            self.coarse = _Equations(cells, COARSE_PULL * (wanted - from_kept_cells).clamp(min=0))

    def residual(self, values: Tensor, wanted: Tensor) -> Tensor:
        gaps = _smoothed(values).addcmul_(self.diagonal, values, value=-1)
        return torch.addcmul(wanted, self.free, gaps)

    def roughly_solved(self, wanted: Tensor) -> Tensor:
        """A Jacobi step on each side of the coarse correction, which keeps the cycle symmetric."""
        values = self.relaxation * wanted
        if self.coarse:
            rest = _halved(self.residual(values, wanted)).mul_(self.scale)
            values.addcmul_(self.free, _doubled(self.coarse.roughly_solved(rest), values.shape))
        return values.addcmul_(self.relaxation, self.residual(values, wanted))


def _dot(first: Tensor, second: Tensor) -> Tensor:
    """For each mask and channel."""
    product = first * second
    return product.sum(tuple(range(2, product.ndim)), keepdim=True)


def _smoothed(values: Tensor) -> Tensor:
    """Weighted sums over each position and its neighbours. [1, 2, 1] is [1, 1] twice."""
    values = functional.pad(values, (1, 1) * (values.ndim - 2))
    for axis in 2 * [*range(2, values.ndim)]:
        length = values.shape[axis] - 1
        values = values.narrow(axis, 0, length) + values.narrow(axis, 1, length)
    return values


def _halved(values: Tensor) -> Tensor:
    """Sums over cells of side two."""
    ends = [width for side in reversed(values.shape[2:]) for width in (0, side % 2)]
    values = functional.pad(values, ends) if any(ends) else values
    for axis in range(2, values.ndim):
        values = torch.add(*values.unflatten(axis, (-1, 2)).unbind(axis + 1))
    return values


def _doubled(values: Tensor, shape: torch.Size) -> Tensor:
    """Each cell's value, at all of its positions."""
    for axis in reversed(range(2, values.ndim)):
        twice = torch.stack([values, values], axis + 1).flatten(axis, axis + 1)
        values = twice.narrow(axis, 0, shape[axis])
    return values
