"""Four ImageNet photos in a 2x2 grid, after the grid pointing game (Böhle et al. 2021).

The classes take turns, in an order that `split_seed` and the file names fix. A photo is used, once,
if the network classifies its square correctly. Reading stops when there are enough, or after 40
photos a mosaic. The quarters take turns as the target.
"""

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from mupax import InputError
from mupax.isolation import seeded_globals
from tasks.data import imagenet
from tasks.data.errors import UnreadableFileError, check_size
from tasks.data.images import TileRecipe
from tasks.data.listing import relative_id
from tasks.data.pipeline.cache import Entry, remembered
from tasks.data.pipeline.catalogue import Catalogue, Found, Item
from tasks.data.pipeline.leftovers import CheckReport, name_files
from tasks.data.pipeline.preparation import prepare
from tasks.data.pipeline.source import Source
from tasks.dataset import Dataset, Sample
from tasks.digests import digest, weights_digest
from tasks.progress import notify, track
from tasks.ranges import Count, Whole

QUARTERS = ("top left", "top right", "bottom left", "bottom right")

# So that a network which knows nothing does not read all of ImageNet.
_PHOTOS_PER_MOSAIC = 40
# Processors differ in float32 by a thousandth of this.
_CLOSE_CALL = 0.01


@dataclass(frozen=True, kw_only=True)
class Mosaics(Source):
    """A mosaic's label is the class of one quarter, and its region that quarter.

    Attributes:
        size: The mosaic's side, which is twice a photo's.
        count: The test mosaics. A larger count keeps the first ones as they are.
        tuning: The validation mosaics, made of the photos that come next.
        architecture, weights: The timm network that must know each photo.
    """

    task = "truth/mosaics"
    title = "ImageNet"
    advice = (
        "Get it from https://image-net.org, and put photos of four or more classes under "
        f"data_dir, as <wnid>/<file> or as val/ with Kaggle's {imagenet.SOLUTION}."
    )

    size: Count = 224
    count: Count = 60
    tuning: Whole = 12
    architecture: str = "resnet18.a1_in1k"
    weights: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("task.data.size", [self.size] * 2)
        if self.size % 2:
            raise InputError(f"task.data.size must be even for mosaics, not {self.size}")
        if self.synthetic is not None:
            raise InputError("Mosaics have no synthetic form; set task.data.synthetic=null")

    @property
    def has_regions(self) -> bool:
        return True

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        for root in imagenet.find_photos(data_dir):
            yield Found("ImageNet mosaics", "public", root)

    def catalogue(self, found: Found) -> Catalogue:
        """The photos that may be tried."""
        return Catalogue("image", imagenet.class_names(), [*self._photos(found)], self._recipe)

    def check(self, data_dir: Path, cache_dir: Path) -> CheckReport:
        found = self.locate(data_dir)
        catalogue = self.catalogue(found)
        prepared = prepare(catalogue, cache_dir.expanduser().absolute())
        classes = len({item.label for item in prepared.items})
        counts = {f"photos that may be tried, of {classes:,} classes": len(prepared.items)}
        return CheckReport(found, counts, prepared.duplicates, prepared.skipped)

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        found, wanted = self.locate(data_dir), self.count + self.tuning
        skipped: dict[str, str] = {}
        tiles = self._known_tiles(found, cache_dir.expanduser().absolute(), skipped)
        fours = track(itertools.islice(_in_fours(tiles), wanted), "Choosing photos", wanted)
        samples = [_mosaic(four, turn % len(QUARTERS)) for turn, four in enumerate(fours)]
        name_files("Skipped", skipped)
        if len(samples) < self.count:
            few = f"{self.architecture} knows enough photos of {found.root} for {len(samples)}"
            if not samples:
                raise InputError(f"{few} mosaics; each needs four photos of different classes")
            notify(f"{few} mosaics, not {self.count}")
        if "val" not in found.root.name.lower():
            notify(f"The photos in {found.root} may be among those that the network was trained on")
        return Dataset(
            name=found.name,
            origin=found.origin,
            modality="image",
            names=imagenet.class_names(),
            shape=(3, self.size, self.size),
            train=[],
            validation=samples[self.count :],
            test=samples[: self.count],
            digest=digest([(sample.id, sample.digest) for sample in samples], self.count),
            skipped=dict(sorted(skipped.items())),
        )

    @property
    def _recipe(self) -> TileRecipe:
        return TileRecipe(self.size // 2)

    def _photos(self, found: Found) -> Iterator[Item]:
        most = _PHOTOS_PER_MOSAIC * (self.count + self.tuning)
        photos = itertools.islice(imagenet.shuffled_photos(found.root, self.split_seed), most)
        return (Item(relative_id(path, found.root), path, label, "") for path, label in photos)

    def _known_tiles(
        self, found: Found, cache_dir: Path, skipped: dict[str, str]
    ) -> Iterator["Tile"]:
        """Each once, even if the folder has copies of it. Unreadable photos go into `skipped`."""
        recogniser, used = Recogniser(self.architecture, self.weights, cache_dir), set()
        for item in self._photos(found):
            try:
                entry = Entry(item.path, self._recipe, cache_dir)
                content = entry.index.hashes[0]
            except UnreadableFileError as error:
                skipped[item.id] = error.reason
                continue
            if content not in used and recogniser.knows(entry, item.label):
                used.add(content)
                yield Tile(item, entry)


class Recogniser:
    """Whether a network knows a photo: on the CPU and singly, so that every machine agrees."""

    def __init__(self, architecture: str, weights: str | None, cache_dir: Path) -> None:
        from tasks.models.images import imagenet_classifier  # Importing timm takes seconds.

        classes = len(imagenet.class_indices())
        with seeded_globals(0):
            network = imagenet_classifier(3, classes, True, architecture, weights)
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


class Tile(NamedTuple):
    item: Item
    entry: Entry


def _in_fours(tiles: Iterable[Tile]) -> Iterator[list[Tile]]:
    """Each tile joins the first unfinished mosaic that lacks its class."""
    unfinished: list[list[Tile]] = []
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


def _mosaic(tiles: Sequence[Tile], quarter: int) -> Sample:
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
