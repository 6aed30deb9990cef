"""Data sets made of the ImageNet photos that a published network classifies rightly.

The classes take turns, in an order that `split_seed` and the file names fix. A photo is used once.
Reading stops when there are enough, or after 40 photos a sample.
"""

import copy
import itertools
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import nn

from mupax import InputError
from mupax.isolation import seeded_globals
from tasks.data import imagenet
from tasks.data.errors import UnreadableFileError, check_size
from tasks.data.listing import relative_id
from tasks.data.pipeline.cache import Entry, Recipe, remembered
from tasks.data.pipeline.catalogue import Catalogue, Found, Item
from tasks.data.pipeline.leftovers import CheckReport, name_files
from tasks.data.pipeline.preparation import prepare
from tasks.data.pipeline.source import Source
from tasks.dataset import Dataset, Sample
from tasks.digests import digest, weights_digest
from tasks.progress import notify, track
from tasks.ranges import Count, Whole

# So that a network which knows nothing does not read all of ImageNet.
_PHOTOS_PER_SAMPLE = 40
# Processors differ in float32 by a thousandth of this.
_CLOSE_CALL = 0.01


class Photo(NamedTuple):
    item: Item
    entry: Entry


@dataclass(frozen=True, kw_only=True)
class KnownPhotos(Source):
    """A subclass says how photos are read, and how they become samples.

    Attributes:
        name, plural, needs: For tables and messages: the data set, its samples, and what one takes.
        size: A sample's side.
        count: The test samples. A larger count keeps the first ones as they are.
        tuning: The validation samples, made of other photos.
        architecture, weights: The timm network that must know each photo.
    """

    name: ClassVar[str]
    plural: ClassVar[str]
    needs: ClassVar[str]
    title = "ImageNet"

    size: Count = 224
    count: Count = 60
    tuning: Whole = 12
    architecture: str = "resnet18.a1_in1k"
    weights: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("task.data.size", [self.size] * 2)

    @property
    def has_regions(self) -> bool:
        return True

    @property
    @abstractmethod
    def recipe(self) -> Recipe:
        """How a photo is read, and so how the network must know it."""

    @abstractmethod
    def samples(
        self, found: Found, photos: Iterable[Photo], network: "Recogniser"
    ) -> Iterator[Sample]:
        """Made of known photos, of which it takes no more than it needs."""

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        for root in imagenet.find_photos(data_dir):
            yield Found(self.name, "public", root)

    def pools(self, found: Found, skipped: dict[str, str]) -> list[Iterator[Item]]:
        """The photos that may be tried. Test samples draw on the first pool, tuning on the last."""
        most = _PHOTOS_PER_SAMPLE * (self.count + self.tuning)
        return [itertools.islice(self._shuffled(found), most)]

    def catalogue(self, found: Found) -> Catalogue:
        skipped: dict[str, str] = {}
        items = [*itertools.chain(*self.pools(found, skipped))]
        return Catalogue("image", imagenet.class_names(), items, self.recipe, skipped=skipped)

    def check(self, data_dir: Path, cache_dir: Path) -> CheckReport:
        found = self.locate(data_dir)
        prepared = prepare(self.catalogue(found), cache_dir.expanduser().absolute())
        classes = len({item.label for item in prepared.items})
        counts = {f"photos that may be tried, of {classes:,} classes": len(prepared.items)}
        return CheckReport(found, counts, prepared.duplicates, prepared.skipped)

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        found, cache_dir = self.locate(data_dir), cache_dir.expanduser().absolute()
        recogniser = Recogniser(self.architecture, self.weights, cache_dir)
        skipped: dict[str, str] = {}
        used: set[str] = set()

        def known(items: Iterable[Item]) -> Iterator[Photo]:
            """Each once, even if the folder has copies of it."""
            for item in items:
                try:
                    entry = Entry(item.path, self.recipe, cache_dir)
                    content = entry.index.hashes[0]
                except UnreadableFileError as error:
                    skipped[item.id] = error.reason
                    continue
                if content not in used and recogniser.knows(
                    entry.index.hashes, partial(entry.load, 0), item.label
                ):
                    used.add(content)
                    yield Photo(item, entry)

        streams = [
            self.samples(found, known(pool), recogniser) for pool in self.pools(found, skipped)
        ]
        test = [*track(itertools.islice(streams[0], self.count), "Choosing photos", self.count)]
        validation = [*itertools.islice(streams[-1], self.tuning)]
        name_files("Skipped", skipped)
        if len(test) < self.count:
            few = f"{self.architecture} knows enough photos of {found.root} for {len(test)}"
            if not test:
                raise InputError(f"{few} {self.plural}; each needs {self.needs}")
            notify(f"{few} {self.plural}, not {self.count}")
        if "val" not in found.root.name.lower():
            notify(f"The photos in {found.root} may be among those that the network was trained on")
        return Dataset(
            name=found.name,
            origin=found.origin,
            modality="image",
            names=imagenet.class_names(),
            shape=(3, self.size, self.size),
            train=[],
            validation=validation,
            test=test,
            digest=digest([(sample.id, sample.digest) for sample in test + validation], self.count),
            skipped=dict(sorted(skipped.items())),
        )

    def _shuffled(self, found: Found) -> Iterator[Item]:
        for path, label in imagenet.shuffled_photos(found.root, self.split_seed):
            yield Item(relative_id(path, found.root), path, label, "")


@dataclass(frozen=True, kw_only=True)
class ValidationPhotos(KnownPhotos):
    """Of ImageNet's validation photos alone. Those whose number divides by 4 are for tuning."""

    title = "ImageNet validation"
    advice = (
        "It has no public download. Sign in at https://www.kaggle.com/c/"
        "imagenet-object-localization-challenge, and put its ILSVRC/Data/CLS-LOC/val/ and "
        f"{imagenet.SOLUTION} under data_dir."
    )

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        return (found for found in super().candidates(data_dir) if imagenet.solution_of(found.root))

    def pools(self, found: Found, skipped: dict[str, str]) -> list[Iterator[Item]]:
        test: list[Item] = []
        tuning: list[Item] = []
        for item in self._shuffled(found):
            if (number := imagenet.validation_number(item.path.stem)) is None:
                skipped[item.id] = "is not named like ILSVRC2012_val_00000001"
            else:
                (test if number % 4 else tuning).append(item)
        return [
            iter(test[: _PHOTOS_PER_SAMPLE * self.count]),
            iter(tuning[: _PHOTOS_PER_SAMPLE * self.tuning]),
        ]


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

    def knows(self, content: object, load: Callable[[], np.ndarray], label: int) -> bool:
        """Whether the label is the network's first choice. `content` is a hash of the picture."""
        note = self._notes / digest(self._key, content, label)
        return remembered(note, lambda: self._judge(torch.from_numpy(load()), label))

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
