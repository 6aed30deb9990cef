"""SHAP's expected gradients (Erion et al., arXiv 1906.10670), through `shap.GradientExplainer`.

Average gradient times difference at random points between the input and background samples.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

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


@version(1)
@dataclass(kw_only=True)
class Shap(Method):
    """`background` counts training inputs; `background_kind="black"` uses one of zeros instead."""

    background: int = 100
    background_kind: str = "data"
    samples: int = 200
    magnitude: bool = True

    needs_gradients = True
    libraries = ("shap",)

    def __post_init__(self) -> None:
        check_count("background", self.background)
        check_choice("background_kind", self.background_kind, ("data", "black"))
        check_count("samples", self.samples)
        check_budget(self.samples)
        check_flag("magnitude", self.magnitude)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        if self.background_kind == "data":
            background = problem.background(self.background)
        else:
            background = torch.zeros_like(problem.input)[None]
        batches = GradientBatches(problem)
        with differentiable(problem.model):
            return [
                batches.run(partial(self._map, problem, target, background))
                for target in problem.targets
            ]

    def _map(
        self, problem: Problem, target: Any, background: Tensor, batch_size: int
    ) -> np.ndarray:
        score = TargetScore(problem, target, fast=True)
        # The constructor runs the whole background in one batch, only to count the columns.
        with patch.object(score, "forward", lambda _: torch.zeros(1, 1)):
            explainer = GradientExplainer(score, background, batch_size=batch_size)
        # The samples are independent, so the mean over several calls is the same estimator.
        per_call = max(1, min(SAMPLES_PER_CALL, VALUES_PER_CALL // problem.input.numel()))
        seeds = np.random.default_rng(problem.seed)
        total = np.zeros(problem.input.shape)
        for done in range(0, self.samples, per_call):
            count = min(per_call, self.samples - done)
            values = explainer.shap_values(
                problem.input[None], nsamples=count, rseed=int(seeds.integers(2**32))
            )
            total += count * values.reshape(total.shape)
        return sum_channels(total / self.samples, self.magnitude)
