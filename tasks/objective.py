"""The contract between the benchmark and a kind of prediction problem."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from mupax.checks import check_choice
from mupax.losses import confidence
from tasks.dataset import Dataset, Sample

TARGET_KINDS = ("true", "predicted", "wrong")


class Objective(ABC):
    """How a model's outputs on a data set are trained, explained and judged.

    A prediction has one or more *parts*, each explained by a map of its own: a class is one part,
    and so is each landmark. Targets are plain JSON values, because they address stored maps.
    """

    kind: ClassVar[str]

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset

    @abstractmethod
    def loss(self, outputs: Tensor, target: Any) -> Tensor:
        """One non-negative number per row; low when the outputs fit the target."""

    @abstractmethod
    def score(self, outputs: Tensor, target: Any) -> Tensor:
        """One differentiable number per row; high when the outputs fit the target."""

    @abstractmethod
    def predict(self, outputs: Tensor) -> np.ndarray:
        """Decode a batch of outputs; each row has the form of a sample's label."""

    @abstractmethod
    def targets(self, kind: str, sample: Sample, unmasked: np.ndarray) -> list[Any]:
        """One target per part, of a kind in `TARGET_KINDS`.

        `unmasked` is the prediction on the whole input. A wrong target depends on the sample alone.
        """

    @abstractmethod
    def outcome(
        self, sample: Sample, target: Any, prediction: np.ndarray, unmasked: np.ndarray
    ) -> dict[str, Any]:
        """Judge the target's part of a prediction, in plain JSON values.

        Every task reports whether it matches the truth (`correct`), the target (`hit`) and the
        prediction on the whole input (`agrees`), and whether that one matched the target already
        (`unmasked_hit`).
        """

    @abstractmethod
    def quality(self, samples: Sequence[Sample], predictions: np.ndarray) -> dict[str, float]:
        """Named measures of a model over a split."""

    @abstractmethod
    def training_loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """The scalar to minimise for a batch."""

    def unweighted(self) -> "Objective":
        """The same, for training on samples whose classes are balanced already."""
        return self

    def guesses(self) -> dict[str, np.ndarray]:
        """Predictions made without looking at the input, by name. Each gets a row in the table."""
        return {}

    def divergence(self, outputs: Tensor, unmasked: Tensor, target: Any) -> Tensor | None:
        """The Kullback-Leibler divergence from `unmasked`, which has one row, to each of `outputs`.

        It is in nats, and of the target's part. None, if the outputs are no distribution.
        """
        return None

    def confidence(self, outputs: Tensor, target: Any) -> Tensor:
        """`exp(-loss)`, in [0, 1]. For a classifier, the probability of the target."""
        return confidence(self.loss(outputs, target))


def softmax_divergence(logits: Tensor, reference: Tensor) -> Tensor:
    """From the softmax of `reference` to that of `logits`, over all axes but the first."""
    wanted, found = (x.float().flatten(1).log_softmax(dim=1) for x in (reference, logits))
    chances = wanted.exp()
    # Rounding can leave a perfect fit just below zero.
    return (chances * (wanted - found)).where(chances > 0, 0).sum(dim=1).clamp(min=0)


def check_kind(kind: str) -> None:
    check_choice("target", kind, TARGET_KINDS)


def generator_of(sample: Sample) -> np.random.Generator:
    """Random numbers that depend on the sample's id alone, in any process."""
    digest = hashlib.sha256(sample.id.encode(errors="backslashreplace")).digest()
    return np.random.default_rng(list(digest))
