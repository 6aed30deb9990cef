"""The adaptive estimator's fit: a Bayesian regression of the output on the kept atoms.

The prior says that atoms which are near and look alike act alike, and that evidence clusters.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mupax.estimators.atoms import Atoms

# Each is a length in widths of a mask's cell, and the weight of a difference in look.
PRIOR_KERNELS = ((0.22, 3.0), (0.52, 3.0), (1.1, 2.0))
EVIDENCE_KERNEL, HALO_KERNEL = (0.29, 0.0), (0.74, 1.0)
# The variance that an atom of the first size has on its own, where each kernel has 1.
OWN_VARIANCE = 3
# Where the evidence is average, the prior's variance grows by this many times its own.
EVIDENCE_GAIN = 10
HALO_GAIN = 4
REFITS = 2
# The noise is the likeliest of these shares of the signal's variance.
NOISE_LEVELS = torch.logspace(-3, 1, 25, dtype=torch.float64)


class Fit(NamedTuple):
    """`slopes` are effects per size. Leaving out pair i would move them by `influences[:, i]`."""

    slopes: Tensor
    influences: Tensor


class Regression:
    """On these atoms, for masks whose cells are `cell_width` wide."""

    def __init__(self, atoms: Atoms, cell_width: float) -> None:
        self._atoms, self._cell_width = atoms, cell_width
        self._sizes = torch.from_numpy(atoms.sizes).float()
        self._prior = torch.stack([self._kernel(*kernel) for kernel in PRIOR_KERNELS]).sum(dim=0)
        # Both shrink with the atoms, or a lesion far smaller than a cell could not hold the peak.
        relative = self._sizes / self._sizes.max()
        self._prior.diagonal().add_(OWN_VARIANCE / relative)
        length, look_weight = EVIDENCE_KERNEL
        self._nearby = self._average(
            length * relative[:, None] ** (1 / atoms.dimensions), look_weight
        )

    def design(self, masks: np.ndarray) -> Tensor:
        return (torch.from_numpy(masks).float() - 0.5) * self._sizes

    def fit(self, masks: np.ndarray, contrasts: Tensor, slopes: Tensor) -> Fit:
        """The last round's `slopes` tell the prior where the evidence lies, and then its own do."""
        design = self.design(masks)
        for _ in range(REFITS):
            spread = (1 + EVIDENCE_GAIN * self.evidence(slopes)).sqrt()
            covariance = spread[:, None] * (self._prior @ (design * spread).T)
            inverse = _inverse_with_noise(design @ covariance, contrasts)
            weights = inverse @ contrasts
            slopes = covariance @ weights
        return Fit(slopes, covariance @ inverse * (weights / inverse.diagonal()))

    def evidence(self, slopes: Tensor) -> Tensor:
        """How much speaks for the target around each atom, relative to the mean."""
        local = self._nearby @ slopes.clamp_min(0).square() + torch.finfo(torch.float32).tiny
        return local / (local @ self._sizes)

    def with_halo(self, fit: Fit) -> Fit:
        """Adding a wider average keeps the background's noise out of the best positions."""
        halo = self._average(*HALO_KERNEL)
        return Fit(*(values + HALO_GAIN * halo @ values for values in fit))

    def _kernel(self, length: float | Tensor, look_weight: float) -> Tensor:
        exponent = self._atoms.place_distances * (-0.5 / (length * self._cell_width) ** 2)
        exponent.add_(self._atoms.look_distances, alpha=-0.5 * look_weight)
        return exponent.clamp_min_(-30).exp_()  # Smaller numbers would be slow, and change nothing.

    def _average(self, length: float | Tensor, look_weight: float) -> Tensor:
        weights = self._kernel(length, look_weight).mul_(self._sizes)
        return weights.div_(weights.sum(dim=1, keepdim=True))


def _inverse_with_noise(signal: Tensor, contrasts: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(signal.double())
    variances = values.clamp_min(0) + values.mean() * NOISE_LEVELS[:, None]
    misfit = ((contrasts.double() @ vectors).square() / variances).mean(dim=1)
    cost = len(contrasts) * misfit.log() + variances.log().sum(dim=1)
    return (vectors / variances[cost.argmin()] @ vectors.T).float()
