"""Clips of two GTZAN genres, joined at a random time. The true region is the asked genre's span."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tasks.data.gtzan import Gtzan
from tasks.data.pairs import Joint, paired
from tasks.dataset import Dataset

SHARES = (0.3, 0.7)


@dataclass(frozen=True, kw_only=True)
class JoinedGenres(Gtzan):
    """The network is trained on plain clips."""

    task = "truth/genres"
    classes_shown = 2

    @property
    def has_regions(self) -> bool:
        return True

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        return paired(super().load(data_dir, cache_dir), _spliced, "joined genres")


def _spliced(clips: Sequence[np.ndarray], random: np.random.Generator) -> Joint:
    asked, other = clips
    frames = asked.shape[-1]
    span = np.arange(frames) < random.uniform(*SHARES) * frames
    span = span[::-1] if random.integers(2) else span
    return Joint(np.where(span, asked, other), np.broadcast_to(span, asked[:1].shape).copy())
