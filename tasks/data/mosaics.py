"""Four ImageNet photos in a 2x2 grid, after the grid pointing game (Böhle et al. 2021).

The network classifies each photo's square rightly. The quarters take turns as the target.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mupax import InputError
from tasks.data import imagenet
from tasks.data.images import TileRecipe
from tasks.data.known_photos import KnownPhotos, Photo, Recogniser, ValidationPhotos
from tasks.data.pipeline.cache import Entry
from tasks.data.pipeline.catalogue import Found
from tasks.dataset import Sample
from tasks.digests import digest

QUARTERS = ("top left", "top right", "bottom left", "bottom right")
_COMPANIES = 4


@dataclass(frozen=True, kw_only=True)
class Mosaics(KnownPhotos):
    """A mosaic's label is the class of one quarter, and its region that quarter."""

    task = "truth/mosaics"
    name = "ImageNet mosaics"
    classes_shown = len(QUARTERS)
    plural = "mosaics"
    needs = "four photos of different classes"
    advice = (
        "Get it from https://image-net.org, and put photos of four or more classes under "
        f"data_dir, as <wnid>/<file> or as val/ with Kaggle's {imagenet.SOLUTION}."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.synthetic is not None:
            raise InputError("Mosaics have no synthetic form; set task.data.synthetic=null")
        if self.size % 2:
            raise InputError(f"task.data.size must be even for mosaics, not {self.size}")

    @property
    def recipe(self) -> TileRecipe:
        return TileRecipe(self.size // 2)

    def samples(
        self, found: Found, photos: Iterable[Photo], network: Recogniser
    ) -> Iterator[Sample]:
        for turn, four in enumerate(_in_fours(photos)):
            yield _mosaic(four, turn % len(QUARTERS))


@dataclass(frozen=True, kw_only=True)
class ValidationMosaics(ValidationPhotos, Mosaics):
    """The network names the target in the whole mosaic. No test mosaic holds a tuning photo.

    That is rare in a small network. So each photo is the target once, beside three that came
    before it, and tries up to four such companies.
    """

    task = "truth/mosaics_mobilenet"
    name = "ImageNet validation mosaics"

    def samples(
        self, found: Found, photos: Iterable[Photo], network: Recogniser
    ) -> Iterator[Sample]:
        earlier: list[Photo] = []
        quarter = 0
        for photo in photos:
            fours = _in_fours(
                other for other in reversed(earlier) if other.item.label != photo.item.label
            )
            for four in itertools.islice(fours, _COMPANIES):
                mosaic = _mosaic([*four[:quarter], photo, *four[quarter + 1 :]], quarter)
                if network.knows(mosaic.digest, mosaic.load, mosaic.label):
                    yield mosaic
                    quarter = (quarter + 1) % len(QUARTERS)
                    break
            earlier.append(photo)


def _in_fours(tiles: Iterable[Photo]) -> Iterator[list[Photo]]:
    """Each tile joins the first unfinished mosaic that lacks its class."""
    unfinished: list[list[Photo]] = []
    for tile in tiles:
        fitting = (
            four for four in unfinished if all(t.item.label != tile.item.label for t in four)
        )
        if (four := next(fitting, None)) is None:
            unfinished.append(four := [])
        four.append(tile)
        if len(four) == len(QUARTERS):
            unfinished.remove(four)
            yield four


def _mosaic(tiles: Sequence[Photo], quarter: int) -> Sample:
    target, entries = tiles[quarter].item, [tile.entry for tile in tiles]
    id_ = f"{target.id}, {QUARTERS[quarter]}"
    return Sample(
        id=id_,
        group=id_,
        label=target.label,
        digest=digest([entry.index.hashes for entry in entries], quarter, target.label),
        load=partial(_joined, entries),
        region=partial(_quarter, quarter, entries[0].index.shape[-1]),
    )


def _joined(entries: Sequence[Entry]) -> np.ndarray:
    tiles = [entry.load(0) for entry in entries]
    return np.block([tiles[:2], tiles[2:]])


def _quarter(quarter: int, side: int) -> np.ndarray:
    chosen = np.arange(len(QUARTERS)).reshape(1, 2, 2) == quarter
    return chosen.repeat(side, axis=1).repeat(side, axis=2)
