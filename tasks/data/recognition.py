"""Whether a published ImageNet network knows a photo, decided alike on every machine."""

import copy
from functools import cached_property
from pathlib import Path

import torch
from torch import nn

from mupax.isolation import seeded_globals
from tasks.data.imagenet import class_indices
from tasks.data.pipeline.cache import Entry, remembered
from tasks.digests import digest, weights_digest
from tasks.models.images import imagenet_classifier

# Processors differ in float32 by a thousandth of this.
_CLOSE_CALL = 0.01


class Recogniser:
    """Always on the CPU, one photo at a time, so that no device or batch changes a verdict."""

    def __init__(self, architecture: str, weights: str | None, cache_dir: Path) -> None:
        with seeded_globals(0):
            network = imagenet_classifier(3, len(class_indices()), True, architecture, weights)
        self._network = network.eval().requires_grad_(False)
        self._key = digest(architecture, weights_digest(network.state_dict()))
        self._notes = cache_dir / "recognised"

    def knows(self, photo: Entry, label: int) -> bool:
        """Whether the photo's own class is the network's first choice."""
        note = self._notes / digest(self._key, photo.index.hashes, label)
        return remembered(note, lambda: self._judge(torch.from_numpy(photo.load(0)), label))

    def _judge(self, x: torch.Tensor, label: int) -> bool:
        lead = _lead(self._network(x[None])[0], label)
        if abs(lead) < _CLOSE_CALL:
            lead = _lead(self._exact(x[None].double())[0], label)
        return lead > 0

    @cached_property
    def _exact(self) -> nn.Module:
        return copy.deepcopy(self._network).double()


def _lead(logits: torch.Tensor, label: int) -> float:
    return float(logits[label] - torch.cat([logits[:label], logits[label + 1 :]]).max())
