"""Oxford-IIIT Pet (Parkhi et al. 2012), as further test samples for the Cats vs Dogs models."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

from mupax import InputError
from tasks.data.cats_dogs import NAMES, CatsDogs
from tasks.data.errors import MissingDataError
from tasks.data.formats.text import read_text
from tasks.data.images import ImageRecipe
from tasks.data.listing import SUFFIXES, child, files_in, files_under, folded, walk
from tasks.data.masks import MaskRecipe
from tasks.data.pipeline.catalogue import Catalogue, Found, Item
from tasks.data.pipeline.source import Source
from tasks.dataset import Dataset
from tasks.digests import digest
from tasks.ranges import Count

PET, BORDER = 1, 3

_SITE = "https://www.robots.ox.ac.uk/~vgg/data/pets/data"


@dataclass(frozen=True, kw_only=True)
class Pets(Source):
    """The test samples are pets, each with its outline as the region. All others are Cats vs Dogs.

    The size, the fractions and the split's seed are those of `CatsDogs`.

    Attributes:
        split: The list of pets: "test", or "trainval" for tuning.
        border: Whether the undecided band along an outline belongs to the region.
    """

    task = "truth/pets"
    title = "Oxford-IIIT Pet"
    download_folder = "oxford-iiit-pet"
    advice = "It needs images/ beside annotations/, which holds trimaps/ and test.txt."
    archives: ClassVar = {
        f"{_SITE}/images.tar.gz": "md5:5c4f3ee8e5d25df40f4fd59a7f44e54c",
        f"{_SITE}/annotations.tar.gz": "md5:95a8c909bbe2e81eed6a22bccdf3f68f",
    }

    size: Count = 128
    split: Literal["test", "trainval"] = "test"
    border: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._cats_dogs()

    @property
    def has_regions(self) -> bool:
        return True

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        for folder in walk(data_dir):
            if _layout(folder):
                yield Found(self.title, "public", folder)

    def locate(self, data_dir: Path) -> Found:
        found = super().locate(data_dir)
        try:
            self._cats_dogs().locate(data_dir)
        except MissingDataError as error:
            need = f"{found.name} is in {found.root}, but its models learn from Cats vs Dogs."
            raise MissingDataError(f"{need} {error}") from error
        return found

    def variant(self, found: Found) -> str | None:
        departures = {"trainval": self.split == "trainval", "no border": not self.border}
        return ", ".join(word for word, applies in departures.items() if applies)

    def catalogue(self, found: Found) -> Catalogue:
        layout = _layout(found.root)
        assert layout is not None
        listed = child(layout.annotations, f"{self.split}.txt")
        if listed is None:
            raise MissingDataError(f"{layout.annotations} has no {self.split}.txt")
        photos, trimaps = _by_stem(layout.images), _by_stem(layout.trimaps)
        items, skipped = [], {}
        # Ids are the list's names, so that every layout gives the same samples in the same order.
        for name, label in _read_list(listed).items():
            if photo := photos.get(folded(name)):
                mask = trimaps.get(folded(name))
                items.append(Item(name, photo, label, NAMES[label], split="test", mask=mask))
            else:
                skipped[name] = f"is listed in {listed.name}, but has no photo"
        if not items:
            raise InputError(f"{listed} names no photo of {layout.images}")
        masks = MaskRecipe((self.size, self.size), (PET, BORDER) if self.border else (PET,))
        return Catalogue(
            "image",
            NAMES,
            items,
            ImageRecipe(self.size),
            skipped=skipped,
            consulted=files_under(layout.annotations),
            left_out=dict.fromkeys(files_in(layout.images), "is not a photo")
            | dict.fromkeys(photos.values(), f"is not in {listed.name}"),
            extent=[layout.images],
            read_masks=masks.regions,
            needs_masks=True,
        )

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        self.locate(data_dir)
        pets = super().load(data_dir, cache_dir)
        learnt = self._cats_dogs().load(data_dir, cache_dir)
        return replace(
            pets,
            train=learnt.train,
            validation=learnt.validation,
            digest=digest(pets.digest, learnt.digest),
            trained_on=learnt.digest,
        )

    def _cats_dogs(self) -> CatsDogs:
        return CatsDogs(
            size=self.size,
            split_seed=self.split_seed,
            test_fraction=self.test_fraction,
            validation_fraction=self.validation_fraction,
            class_names=self.class_names,
        )


class _Layout(NamedTuple):
    images: Path
    annotations: Path
    trimaps: Path


def _layout(root: Path) -> _Layout | None:
    # Kaggle unpacks images.tar.gz into images/, which doubles the folder.
    annotations = child(root, "annotations", "annotations") or child(root, "annotations")
    trimaps = annotations and child(annotations, "trimaps")
    images = trimaps and (child(root, "images", "images") or child(root, "images"))
    return _Layout(images, annotations, trimaps) if images and annotations and trimaps else None


def _by_stem(folder: Path) -> dict[str, Path]:
    return {folded(path.stem): path for path in files_in(folder, SUFFIXES["image"])}


def _read_list(path: Path) -> dict[str, int]:
    """Each photo's label. A line holds a name, a class, the species (1 is a cat) and a breed."""
    labels = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        fields = re.findall(r"[^\s,;]+", line)
        if not fields or fields[0].startswith("#"):
            continue
        if len(fields) != 4 or fields[2] not in ("1", "2"):
            raise InputError(
                f"{path}, line {number}: expected a line such as Abyssinian_1 1 1 1, "
                f"not {line[:60]!r}"
            )
        labels[fields[0]] = int(fields[2]) - 1
    return labels
