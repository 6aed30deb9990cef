"""Cats vs Dogs (Elson et al. 2007), as Google, Microsoft and Kaggle lay it out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from tasks.data.errors import check_size
from tasks.data.images import ImageRecipe
from tasks.data.listing import SUFFIXES, files_in, files_under, relative_id, walk
from tasks.data.pipeline.catalogue import Catalogue, Found, Item
from tasks.data.pipeline.class_folders import class_folders
from tasks.data.pipeline.source import Source
from tasks.ranges import Count

NAMES = ("cat", "dog")

_SITE = "https://download.mlcc.google.com/mledu-datasets"


@dataclass(frozen=True, kw_only=True)
class CatsDogs(Source):
    """All labelled images are pooled and split anew, whatever folder they came in."""

    task = "cats_dogs"
    title = "Cats vs Dogs"
    download_folder = "cats_and_dogs_filtered"
    advice = "Microsoft's PetImages/{Cat,Dog}/ and Kaggle's train/cat.0.jpg work too."
    archives: ClassVar = {f"{_SITE}/cats_and_dogs_filtered.zip": None}

    size: Count = 128

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("task.data.size", [self.size] * 2)

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        # The paper used the 3,000-image subset, so that comes before a full copy.
        for folder in sorted(
            walk(data_dir), key=lambda folder: folder.name != self.download_folder
        ):
            if _labelled_images(folder):
                yield Found(self.title, "paper", folder)

    def catalogue(self, found: Found) -> Catalogue:
        items = [
            Item(relative_id(path, found.root), path, NAMES.index(name), name)
            for path, name in _labelled_images(found.root).items()
        ]
        folders = [item.path.parent for item in items]
        return Catalogue("image", NAMES, items, ImageRecipe(self.size), folders=folders)

    def generate(self, count: int, cache_dir: Path) -> Found:
        from tasks.data.synthetic import StripedDiscs

        return StripedDiscs(self.size, self.hard).generate(count, cache_dir)


def _labelled_images(root: Path) -> dict[Path, str]:
    """Labelled by folder, or else by file name. Empty unless both animals are there."""
    by_folder = {
        path: name
        for _, folder in class_folders(root)
        if (name := folder.name.lower().removesuffix("s")) in NAMES
        for path in files_under(folder, SUFFIXES["image"])
    }
    labelled = by_folder or {
        path: match[1]
        for path in files_in(root, SUFFIXES["image"])
        if (match := re.match(r"(cat|dog)\.", path.name.lower())) and path.name.count(".") > 1
    }
    return labelled if len(set(labelled.values())) == len(NAMES) else {}
