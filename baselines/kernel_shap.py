"""KernelSHAP (Lundberg and Lee, arXiv 1705.07874) over chunks, through Captum's `KernelShap`.

Draw coalitions of chunks from the Shapley kernel, and fit a linear model to their confidence.

Captum's own solver has no penalty, and fits noise when there are about as many samples as chunks.
The kernel draws mostly near-empty and near-whole coalitions, so maps of many chunks change much
with the seed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from captum.attr import KernelShap as CaptumKernelShap
from sklearn.linear_model import RidgeCV
from torch import Tensor
from torch.utils.data import DataLoader

from baselines.regions import Regions, check_fill, fill_for
from mupax.checks import check_budget, check_count, checked_chunk
from mupax.grid import ChunkGrid
from mupax.method import Method, Problem
from mupax.versions import version

PENALTIES = np.logspace(-6, 4, 21)


@version(1)
@dataclass(kw_only=True)
class KernelShap(Method):
    """`samples` counts the whole and the empty input, which are always among the coalitions."""

    chunk: Sequence[int | None]
    samples: int = 2000
    fill: float | str = 0.0

    shares_passes = True
    tolerates_bfloat16 = True
    libraries = ("captum", "scikit-learn")

    def __post_init__(self) -> None:
        self.chunk = checked_chunk(self.chunk)
        check_count("samples", self.samples, least=3)
        check_budget(self.samples)
        check_fill(self.fill)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        labels = ChunkGrid(problem.spatial_shape, self.chunk).labels()
        regions = Regions(problem, labels, fill_for(problem, self.fill))
        if regions.count == 1:  # Captum cannot draw coalitions of one player.
            whole, empty = regions.confidences(torch.tensor([[1], [0]]))
            return regions.maps((whole - empty)[:, None].numpy())
        surrogate = _Surrogate(regions)
        explainer = CaptumKernelShap(surrogate.observe)
        explainer.interpretable_model = surrogate
        values = explainer.attribute(
            torch.ones(1, regions.count),
            n_samples=self.samples,
            perturbations_per_eval=regions.rows_per_call,
            return_input_shape=False,
        )
        return regions.maps(values.numpy())


def shapley_regression(coalitions: np.ndarray, payoffs: np.ndarray) -> np.ndarray:
    """Shapley values `(targets, chunks)` from coalitions that begin with the whole and the empty.

    Each chunk gets an equal share of the whole's gain over the empty, plus a correction. The rows
    of the design sum to zero, so the corrections do too, and the values add up to the gain exactly.
    Leave-one-out error picks each target's ridge penalty, which fades as samples grow plentiful.
    """
    gains = payoffs - payoffs[1]
    kept = coalitions.mean(axis=1, keepdims=True)
    ridge = RidgeCV(alphas=PENALTIES, fit_intercept=False, alpha_per_target=True)
    ridge.fit(coalitions - kept, gains - kept * gains[0])
    return gains[0][:, None] / coalitions.shape[1] + np.atleast_2d(ridge.coef_)


class _Surrogate:
    """Stands in for Captum's solver, which fits one target, in float32 and without a penalty."""

    def __init__(self, regions: Regions) -> None:
        self.regions = regions
        self.payoffs: list[Tensor] = []

    def observe(self, coalitions: Tensor) -> Tensor:
        self.payoffs.append(self.regions.confidences(coalitions))
        return self.payoffs[-1][:, 0]

    def fit(self, train_data: DataLoader) -> None:
        coalitions = torch.cat([batch[0] for batch in train_data])
        self.values = shapley_regression(
            coalitions.double().numpy(), torch.cat(self.payoffs).double().numpy()
        )

    def representation(self) -> Tensor:
        return torch.from_numpy(self.values)
