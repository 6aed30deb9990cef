"""The model as a function of which regions of the input are kept.

LIME, occlusion and the Shapley methods only choose regions and fit the answers. Their libraries are
given one switch per region in place of the input, so inputs of any shape are masked in batches on
the model's device, and one pass answers for every target.
"""

import numpy as np
import torch
from torch import Tensor

from mupax.checks import check_budget, check_choice, check_number
from mupax.losses import confidence
from mupax.method import Problem
from mupax.models.fills import blurred

# Each call of `Regions.confidences` makes the host wait for the device, so it gets many batches.
SWITCHES_PER_CALL = 2**20


def losses(problem: Problem, batch: Tensor) -> Tensor:
    """The loss for each target and each input of a batch, as `(rows, targets)` on the device."""
    outputs = problem.forward(batch)
    return torch.stack([problem.loss(outputs, target) for target in problem.targets], dim=1)


def check_fill(fill: float | str) -> None:
    if isinstance(fill, str):
        check_choice("fill, if not a number,", fill, ("mean", "blur"))
    else:
        check_number("fill", fill)


def fill_for(problem: Problem, fill: float | str) -> float | Tensor:
    """A number as it is, each channel's "mean", or the input under the "blur" that MuPAX uses."""
    x, axes = problem.input, tuple(range(1, problem.input.ndim))
    if fill == "blur":
        return torch.from_numpy(blurred(x.cpu().numpy(), axes)).to(x.dtype).to(x.device)
    return x.mean(dim=axes, keepdim=True) if fill == "mean" else float(fill)


class Regions:
    """A partition of the input. `labels` numbers each position's region, from 0 without gaps."""

    def __init__(self, problem: Problem, labels: np.ndarray, fill: float | Tensor = 0.0) -> None:
        self.problem = problem
        self.labels = np.broadcast_to(labels, problem.spatial_shape)
        self.count = int(labels.max()) + 1
        check_budget(chunks=self.count)
        self.fill = fill
        self._index = torch.from_numpy(self.labels.flatten()).to(problem.input.device)

    @property
    def rows_per_call(self) -> int:
        """How many rows a library should hand to `confidences` at once: whole batches."""
        size = self.problem.forward.batch_size
        return size * max(1, SWITCHES_PER_CALL // (self.count * size))

    def confidences(self, switches: Tensor) -> Tensor:
        """From `(rows, regions)`, non-zero where kept, to `(rows, targets)` on the CPU."""
        x = self.problem.input

        def answer(rows: Tensor) -> Tensor:
            kept = rows.index_select(1, self._index).view(len(rows), 1, *x.shape[1:])
            return losses(self.problem, torch.where(kept, x, self.fill))

        answers = self.problem.forward.in_batches(answer, (switches != 0).to(x.device))
        return confidence(torch.cat(answers).cpu())

    def maps(self, weights: np.ndarray) -> list[np.ndarray]:
        """Spread weights shaped `(targets, regions)` over their regions."""
        return [row[self.labels] for row in weights]
