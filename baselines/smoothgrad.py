"""SmoothGrad (Smilkov et al., arXiv 1706.03825).

Average the gradient of the score over noisy copies of the input. Captum's `NoiseTunnel` would draw
the noise on the device, and anew for each size of batch, so that the seed would not decide the map.

Its paper finds little gain from over 50 samples, and advises a noise of 0.1 to 0.2.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from baselines.gradients import GradientBatches, TargetScore, differentiable, sum_channels
from mupax.checks import check_budget, check_count, check_flag, check_number
from mupax.method import Method, Problem
from mupax.versions import version

# Each copy to the device makes the host wait, so the noise goes this many entries at a time.
NOISE_ENTRIES = 2**25


@version(1)
@dataclass(kw_only=True)
class SmoothGrad(Method):
    """`noise` is the standard deviation, as a share of the input's range.

    `squared` averages the gradients' squares, as the authors' library does. Otherwise the map is
    the magnitude of the mean gradient, as in their paper.
    """

    samples: int = 50
    noise: float = 0.15
    squared: bool = True

    needs_gradients = True

    def __post_init__(self) -> None:
        check_count("samples", self.samples)
        check_budget(self.samples)
        check_number("noise", self.noise, above=0)
        check_flag("squared", self.squared)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        batches = GradientBatches(problem)
        with differentiable(problem.model):
            return [batches.run(partial(self._map, problem, target)) for target in problem.targets]

    def _map(self, problem: Problem, target: Any, batch_size: int) -> np.ndarray:
        x, score = problem.input.detach(), TargetScore(problem, target, fast=True)
        random, sigma = np.random.default_rng(problem.seed), self.noise * (x.max() - x.min())
        total = torch.zeros_like(x)
        step = batch_size * max(1, NOISE_ENTRIES // (batch_size * x.numel()))
        for done in range(0, self.samples, step):
            drawn = random.standard_normal((min(step, self.samples - done), *x.shape), np.float32)
            for noise in torch.from_numpy(drawn).to(x).split(batch_size):
                noisy = (x + sigma * noise).requires_grad_()
                # A copy, as a model may change its input in place.
                (gradients,) = torch.autograd.grad(score(noisy.clone()).sum(), noisy)
                total += (gradients.square() if self.squared else gradients).sum(dim=0)
        return sum_channels((total / self.samples).cpu().numpy(), magnitude=True)
