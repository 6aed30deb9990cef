"""One class per input, from a model that outputs logits."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from sklearn.metrics import accuracy_score, f1_score, recall_score
from torch import Tensor
from torch.nn import functional

from mupax.errors import InputError
from mupax.losses import cross_entropy
from mupax.versions import version
from tasks.dataset import Dataset, Sample
from tasks.objective import Objective, check_kind, generator_of, softmax_divergence


@version(1)
class Classification(Objective):
    """A target is a class index, its loss the cross-entropy, and its score the logit."""

    kind = "classification"

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset)
        self.classes = len(dataset.names)
        if self.classes < 2:
            raise InputError(f"{dataset.name} needs two classes or more, but has {dataset.names}")
        labels = np.array([sample.label for sample in dataset.train], dtype=np.int64)
        counts = np.bincount(labels, minlength=self.classes)
        weights = len(labels) / np.maximum(counts * np.count_nonzero(counts), 1)
        self._weights = torch.tensor(np.where(counts > 0, weights, 1.0), dtype=torch.float32)

    def loss(self, outputs: Tensor, target: int) -> Tensor:
        return cross_entropy(outputs, target)

    def score(self, outputs: Tensor, target: int) -> Tensor:
        return outputs[:, target]

    def divergence(self, outputs: Tensor, unmasked: Tensor, target: int) -> Tensor:
        return softmax_divergence(outputs, unmasked)

    def predict(self, outputs: Tensor) -> np.ndarray:
        return outputs.argmax(dim=1).cpu().numpy()

    def targets(self, kind: str, sample: Sample, unmasked: np.ndarray) -> list[int]:
        check_kind(kind)
        if kind == "wrong":
            offset = generator_of(sample).integers(1, self.classes)
            return [int(sample.label + offset) % self.classes]
        return [int(sample.label if kind == "true" else unmasked)]

    def outcome(
        self, sample: Sample, target: int, prediction: np.ndarray, unmasked: np.ndarray
    ) -> dict[str, Any]:
        label, aim, after, before = int(sample.label), int(target), int(prediction), int(unmasked)
        return {
            "correct": after == label,
            "hit": after == aim,
            "agrees": after == before,
            "unmasked_hit": before == aim,
            "label": label,
            "aim": aim,
            "prediction": after,
            "unmasked": before,
        }

    def quality(self, samples: Sequence[Sample], predictions: np.ndarray) -> dict[str, float]:
        labels = [int(sample.label) for sample in samples]
        # With more classes than half the samples, scikit-learn suspects a regression.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            recall = recall_score(labels, predictions, labels=np.unique(labels), average="macro")
            return {
                "accuracy": float(accuracy_score(labels, predictions)),
                "balanced_accuracy": float(recall),
                "macro_f1": float(f1_score(labels, predictions, average="macro", zero_division=0)),
            }

    def unweighted(self) -> "Classification":
        plain = copy.copy(self)
        plain._weights = torch.ones(self.classes)
        return plain

    def training_loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Cross-entropy, weighted so that every class of the training split counts the same."""
        # Torch's own `weight` divides by the batch's weights, so parts of a batch would not add up.
        losses = functional.cross_entropy(outputs.float(), labels, reduction="none")
        return (losses * self._weights.to(outputs.device)[labels]).mean()
