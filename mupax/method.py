"""The contract between the benchmark and any attribution method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from torch import Tensor, nn

from mupax.errors import InputError
from mupax.fast.forward import FastForward
from mupax.isolation import borrowed, seeded_globals
from mupax.losses import confidence

Operator = Callable[[Tensor, Any], Tensor]
"""Turns a batch of model outputs and one target into one number per row."""


@dataclass(frozen=True)
class Problem:
    """One input to explain, for one or more targets.

    Attributes:
        model: The network itself, for methods that need its layers.
        forward: The same network on the fast path, for methods that only call it; its
            `differentiable` gives the input's gradient too.
        input: Shaped `(channels, *spatial)`, in [0, 1], on the model's device. Zero is "masked".
        targets: Opaque to a method, which only hands them to `loss` and `score`.
        loss: Non-negative; low when the outputs fit the target.
        score: Differentiable; high when the outputs fit the target. For a classifier, the logit.
        seed: The only source of randomness that a method may use.
        background: Returns the first `n` of a fixed shuffle of the training inputs (all, if there
            are fewer), as one batch on the model's device.
        kind: "image", "audio" or "volume" where that is known, and otherwise "array".
    """

    model: nn.Module
    forward: FastForward
    input: Tensor
    targets: Sequence[Any]
    loss: Operator
    score: Operator
    seed: int
    background: Callable[[int], Tensor]
    kind: str = "array"

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.input.shape[1:])

    def confidence(self, outputs: Tensor, target: Any) -> Tensor:
        """`exp(-loss)`, in [0, 1]. For a classifier, the probability of the target."""
        return confidence(self.loss(outputs, target))


class Method(ABC):
    """An attribution method. Subclasses take their settings as keywords and define `attribute`."""

    shares_passes: bool = False
    """True if further targets cost no further passes through the model."""

    needs_gradients: bool = False
    """False for black-box methods, which are also compared at an equal number of passes."""

    tolerates_bfloat16: ClassVar[bool] = False
    """True if it averages over random masks, whose noise can outweigh that of bfloat16. Only such
    a method gets its `forward` in that precision when the benchmark has `precision=bf16`."""

    libraries: ClassVar[tuple[str, ...]] = ()
    """Distributions that compute the maps. Stored maps are made again when one is upgraded."""

    def definitions(self) -> Sequence[Any]:
        """The classes and functions whose code decides the maps, with all that they import."""
        return [type(self)]

    def check_suits(self, kind: str) -> None:  # noqa: B027
        """Raise `UnsuitedError` if it cannot explain a `Problem.kind` on this installation.

        Studies then leave the method out of such tasks, and say why.
        """

    @abstractmethod
    def attribute(self, problem: Problem) -> Sequence[np.ndarray]:
        """One map per target, shaped `problem.spatial_shape`; higher means more important.

        A map must not depend on which other targets the problem holds.
        """

    def __call__(self, problem: Problem) -> np.ndarray:
        """Run `attribute` without side effects, and return checked maps `(targets, *spatial)`."""
        self.check_suits(problem.kind)
        with seeded_globals(problem.seed), borrowed(problem.model):
            maps = [np.asarray(one, dtype=np.float32) for one in self.attribute(problem)]
        name, shapes = type(self).__name__, [one.shape for one in maps]
        if shapes != [problem.spatial_shape] * len(problem.targets):
            raise InputError(
                f"{name} must return {len(problem.targets)} map(s) of shape "
                f"{problem.spatial_shape}, one per target, but returned shapes {shapes}"
            )
        stacked = np.stack(maps)
        if not np.isfinite(stacked).all():
            raise InputError(f"{name} returned a map with NaN or infinite values")
        return stacked
