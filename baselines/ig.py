"""Integrated Gradients (Sundararajan et al., arXiv 1703.01365), through Captum.

Integrate the gradient of the score along the straight path from a baseline to the input.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from captum.attr import IntegratedGradients as CaptumIntegratedGradients
from torch import Tensor

from baselines.gradients import GradientBatches, TargetScore, differentiable, sum_channels
from mupax.checks import check_budget, check_choice, check_count, check_flag
from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass(kw_only=True)
class IntegratedGradients(Method):
    """`baseline="mean"` starts the path at the mean of `background` training inputs."""

    steps: int = 50
    baseline: str = "zero"
    background: int = 100
    magnitude: bool = False

    needs_gradients = True
    libraries = ("captum",)

    def __post_init__(self) -> None:
        check_count("steps", self.steps)
        check_budget(self.steps, name="steps")
        check_choice("baseline", self.baseline, ("zero", "mean"))
        check_count("background", self.background)
        check_flag("magnitude", self.magnitude)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        batches = GradientBatches(problem)
        with differentiable(problem.model):
            if self.baseline == "mean":
                start = problem.background(self.background).mean(dim=0)
            else:
                start = torch.zeros_like(problem.input)
            return [
                batches.run(partial(self._map, problem, target, start))
                for target in problem.targets
            ]

    def _map(self, problem: Problem, target: Any, start: Tensor, batch_size: int) -> np.ndarray:
        score = TargetScore(problem, target, fast=True)
        attribution = CaptumIntegratedGradients(score).attribute(
            problem.input.detach().clone()[None],
            baselines=start[None],
            n_steps=self.steps,
            internal_batch_size=batch_size,
        )
        return sum_channels(attribution[0].detach().cpu().numpy(), self.magnitude)
