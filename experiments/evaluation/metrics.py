"""What measures are made of: plain functions of arrays and a model."""

from collections.abc import Callable

import numpy as np
import torch
from scipy import stats
from torch import Tensor, nn

from mupax.fast.forward import FastForward
from mupax.fast.memory import Batches
from mupax.isolation import seeded_globals
from mupax.models import fills

# A value, or a function from a batch of masks to a batch of values.
Fill = Tensor | float | Callable[[Tensor], Tensor]


def masked_outputs(forward: FastForward, x: Tensor, masks: np.ndarray, fill: Fill = 0.0) -> Tensor:
    """The outputs for `x` under each mask of `(n, *spatial)`, with `fill` where a mask is 0."""

    def outputs(rows: np.ndarray) -> Tensor:
        weights = torch.from_numpy(rows[:, None]).to(x)
        filling = fill(weights[:, 0] > 0) if callable(fill) else fill
        return forward(weights * x + (1 - weights) * filling)

    return torch.cat(forward.in_batches(outputs, masks))


def blurred(x: Tensor, share: float) -> Tensor:
    """Each channel under a Gaussian whose sigma is that share of each side."""
    values = fills.blurred(x.cpu().numpy(), range(1, x.ndim) if share else (), share)
    return torch.from_numpy(values).to(x.dtype).to(x.device)


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float | None:
    """Spearman's, or None if either side is constant."""
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return None
    return float(stats.spearmanr(first.ravel(), second.ravel()).statistic)


def share_inside(values: np.ndarray, region: np.ndarray, count: int) -> float:
    """The share of the `count` best positions that lie in the region.

    It is the mean over every way to break ties, so a constant map scores exactly chance.
    """
    last = np.partition(values, -count, axis=None)[-count]
    above = region[values > last]
    return float(above.sum() + (count - above.size) * region[values == last].mean()) / int(count)


def randomise_weights(model: nn.Module, inputs: Tensor, seed: int) -> None:
    """Draw every weight matrix and kernel afresh, in place, at its old scale.

    Batch norms then take their statistics from `inputs`. Otherwise a deep network's output would
    stop depending on its input, and every method would pass the check with a blank map.
    """
    with torch.no_grad(), seeded_globals(seed):
        for weight in model.parameters():
            if weight.ndim > 1:
                weight.copy_(torch.randn(weight.shape).to(weight) * weight.square().mean().sqrt())
        for module in model.modules():
            if isinstance(module, nn.modules.batchnorm._BatchNorm):
                module.reset_parameters()
                module.momentum = None
                module.train()
        Batches(len(inputs)).run(model, inputs)
        model.eval()
