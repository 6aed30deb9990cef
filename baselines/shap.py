"""SHAP's expected gradients (Erion et al., arXiv 1906.10670), through `shap.GradientExplainer`.

Average gradient times difference at random points between the input and background samples.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from shap import GradientExplainer
from torch import Tensor

from baselines.gradients import GradientBatches, TargetScore, differentiable, sum_channels
from mupax.checks import check_budget, check_choice, check_count, check_flag
from mupax.method import Method, Problem
from mupax.versions import version

# The library holds about 36 bytes for each input value of each sample of a call. Short calls reuse
# that memory, which is faster than mapping more, and the cap on values keeps it under 1.2 GB.
SAMPLES_PER_CALL = 32
VALUES_PER_CALL = 2**25
# The share of zeros from which a background is nearly all zero.
SPARSE = 0.75


@version(1)
@dataclass(kw_only=True)
class Shap(Method):
    """`background` counts training inputs; `background_kind="black"` uses one of zeros instead.

    A sign compares a position with the background, and not with the zero that masks it, so maps
    hold magnitudes. `magnitude="auto"` keeps the signs if the background is nearly all zero.
    """

    background: int = 100
    background_kind: str = "data"
    samples: int = 200
    magnitude: bool | Literal["auto"] = True

    needs_gradients = True
    libraries = ("shap",)

    def __post_init__(self) -> None:
        check_count("background", self.background)
        check_choice("background_kind", self.background_kind, ("data", "black"))
        check_count("samples", self.samples)
        check_budget(self.samples)
        if self.magnitude != "auto":
            check_flag("magnitude, if not auto,", self.magnitude)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        if self.background_kind == "data":
            background = problem.background(self.background).cpu()
        else:
            background = torch.zeros(1, *problem.input.shape, dtype=problem.input.dtype)
        magnitude = bool(self.magnitude)
        if self.magnitude == "auto":
            magnitude = int(background.count_nonzero()) > (1 - SPARSE) * background.numel()
        batches, x = GradientBatches(problem), problem.input.cpu()
        with differentiable(problem.model):
            scores = (_HostScore(problem, target, background) for target in problem.targets)
            values = [batches.run(partial(self._values, s, x, problem.seed)) for s in scores]
        return [sum_channels(channels, magnitude) for channels in values]

    def _values(self, score: "_HostScore", x: Tensor, seed: int, batch_size: int) -> np.ndarray:
        explainer = GradientExplainer(score, score.background, batch_size=batch_size)
        # The samples are independent, so the mean over several calls is the same estimator.
        per_call = max(1, min(SAMPLES_PER_CALL, VALUES_PER_CALL // x.numel()))
        seeds = np.random.default_rng(seed)
        total = np.zeros(x.shape)
        for done in range(0, self.samples, per_call):
            count = min(per_call, self.samples - done)
            values = explainer.shap_values(
                x[None], nsamples=count, rseed=int(seeds.integers(2**32))
            )
            total += count * values.reshape(total.shape)
        return total / self.samples


class _HostScore(TargetScore):
    """Takes batches on the host. Given a device's tensors, the library waits for every sample."""

    def __init__(self, problem: Problem, target: Any, background: Tensor) -> None:
        super().__init__(problem, target, fast=True)
        self.device, self.background = problem.input.device, background

    def forward(self, batch: Tensor) -> Tensor:
        if batch is self.background:  # The library runs it whole, only to count the columns.
            return torch.zeros(1, 1)
        return super().forward(batch.to(self.device))
