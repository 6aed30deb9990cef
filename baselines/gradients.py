"""What the gradient methods share: a frozen model, a scalar score, and batches that fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from mupax.fast.forward import FastForward
from mupax.fast.memory import may_be_out_of_memory
from mupax.method import Problem

Result = TypeVar("Result")


class TargetScore(nn.Module):
    """The model followed by the score of one target: a network with a single output column.

    `fast` is for a method that needs the input's gradient, and none of the layers.
    """

    def __init__(self, problem: Problem, target: Any, fast: bool = False) -> None:
        super().__init__()
        self.model = problem.forward.differentiable if fast else problem.model
        self.score = problem.score
        self.target = target

    def forward(self, batch: Tensor) -> Tensor:
        return self.score(self.model(batch), self.target)[:, None]


@contextmanager
def differentiable(model: nn.Module) -> Iterator[None]:
    """Switch autograd on, whatever the caller's mode, for everything but the parameters."""
    trainable = [parameter for parameter in model.parameters() if parameter.requires_grad]
    with torch.inference_mode(False), torch.enable_grad():
        try:
            for parameter in trainable:
                parameter.requires_grad_(False)
            yield
        finally:
            for parameter in trainable:
                parameter.requires_grad_(True)


class GradientBatches:
    """A batch size for backward passes, which stays halved once memory has run out.

    It is kept for as long as the model's `forward`, or every sample would meet the limit again,
    inside its timed call.
    """

    _halved: ClassVar[WeakKeyDictionary[FastForward, int]] = WeakKeyDictionary()

    def __init__(self, problem: Problem) -> None:
        self._forward = problem.forward
        usual = problem.forward.gradient_batch_size
        self.size = min(usual, self._halved.get(problem.forward, usual))

    def run(self, compute: Callable[[int], Result]) -> Result:
        """Call `compute(size)`, with smaller sizes until it fits."""
        first = self.size
        while True:
            try:
                result = compute(self.size)
            except (RuntimeError, MemoryError) as error:
                if self.size == 1 or not may_be_out_of_memory(error):
                    raise
                self.size //= 2
            else:
                # Only a size that helped: a method that fits at none must not slow the others.
                if self.size < first:
                    self._halved[self._forward] = self.size
                return result


def sum_channels(attribution: np.ndarray, magnitude: bool) -> np.ndarray:
    """Turn `(channels, *spatial)` into a map; `magnitude` drops each channel's sign first."""
    return (np.abs(attribution) if magnitude else attribution).sum(axis=0)
