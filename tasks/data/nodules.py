"""A benign and a malignant lung nodule at random places. The true region is the asked one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from tasks.data.listing import child, walk
from tasks.data.pairs import Joint, joined, paired, pairs
from tasks.data.pipeline.catalogue import Catalogue, Found
from tasks.data.pipeline.class_folders import INDEX, list_classes
from tasks.data.pipeline.source import Source
from tasks.data.volumes import VolumeRecipe
from tasks.dataset import Dataset
from tasks.ranges import Count


@dataclass(frozen=True, kw_only=True)
class NodulePairs(Source):
    """Each file has one nodule in the middle of an empty volume. An index groups them by exam.

    The network is trained on nodules alone and in pairs. A pair has the label of either, so the
    network must see both to know that it cannot tell.

    Attributes:
        side: Of the cube that is cut from a file: all its depth, and half its width and height.
    """

    task = "truth/nodules"
    title = "Lung nodules"
    modality = "volume"
    classes_shown = 2
    advice = (
        f"It has no public download. Put benign/, malignant/ and an {INDEX} with each file's exam "
        "into one folder under data_dir."
    )

    side: Annotated[Count, Field(ge=8, le=64, multiple_of=2)] = 16

    @property
    def has_regions(self) -> bool:
        return True

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        for folder in walk(data_dir):
            if all(child(folder, name) for name in ("benign", "malignant", INDEX)):
                yield Found(self.title, "public", folder)

    def catalogue(self, found: Found) -> Catalogue:
        return list_classes(found.root, "volume", VolumeRecipe(self._file_size, None))

    def generate(self, count: int, cache_dir: Path) -> Found:
        from tasks.data.synthetic import LoneBalls

        return LoneBalls(self._file_size).generate(count, cache_dir)

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        data = super().load(data_dir, cache_dir)
        train = [*(joined([alone], _placed) for alone in data.train), *pairs(data.train, _placed)]
        return paired(replace(data, train=train), _placed, "pairs")

    @property
    def _file_size(self) -> tuple[int, ...]:
        return 2 * self.side, 2 * self.side, self.side


def _placed(volumes: Sequence[np.ndarray], random: np.random.Generator) -> Joint:
    side = volumes[0].shape[-1]
    middle, size = slice(side // 2, side // 2 + side), np.array([5, 5, 3]) * side // 2
    corners = np.zeros((2, 3), dtype=int)
    while np.abs(corners[0] - corners[1]).max() < side:
        corners = random.integers(size - side + 1, size=(2, 3))
    layers = np.zeros((len(volumes), 1, *size), dtype=np.float32)
    for layer, volume, corner in zip(layers, volumes, corners, strict=False):
        layer[:, *(slice(start, start + side) for start in corner)] = volume[:, middle, middle]
    return Joint(layers.sum(axis=0), layers[0] > 0)
