"""Find ImageNet's photos (Deng et al. 2009), and list no more of them than are asked for."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from mupax import InputError
from tasks.data.formats.text import read_text
from tasks.data.listing import SUFFIXES, files_in, split_named, subfolders, walk
from tasks.digests import digest

SOLUTION = "LOC_val_solution.csv"
LEAST_CLASSES = 4

_WNID = re.compile(r"n\d{8}")
_VALIDATION_NAME = re.compile(r"ilsvrc2012_val_(\d+)", re.IGNORECASE)
_BOX = re.compile(_WNID.pattern + r"\s+(-?\d+(?:\.\d*)?)" * 4, re.IGNORECASE)
# Kaggle keeps the solution beside ILSVRC/Data/CLS-LOC/val.
_FOLDERS_ABOVE = 4

Photos = dict[str, Callable[[], list[Path]]]
Boxes = dict[int | None, list[tuple[float, ...]]]


def find_photos(data_dir: Path) -> Iterator[Path]:
    """The nearest first, and validation photos before those that networks were trained on."""
    for folder in walk(data_dir):
        unseen = [inner for inner in subfolders(folder) if split_named(inner.name) == "validation"]
        for root in (*unseen, folder):
            listings = (listing for listing in photos_by_class(root).values() if listing())
            if len([*itertools.islice(listings, LEAST_CLASSES)]) == LEAST_CLASSES:
                yield root


def photos_by_class(root: Path) -> Photos:
    """For each WordNet id among the 1,000, a function that lists its photos."""
    photos: Photos = {
        folder.name.lower(): partial(files_in, folder, SUFFIXES["image"])
        for folder in subfolders(root)
        if _WNID.fullmatch(folder.name.lower())
    }
    photos = photos or _by_solution(root)
    return {wnid: listing for wnid, listing in photos.items() if wnid in class_indices()}


def shuffled_photos(root: Path, seed: int) -> Iterator[tuple[Path, int]]:
    """Each photo with its class. The classes take turns, and are listed when their turn comes."""

    def of_class(wnid: str) -> Iterator[tuple[Path, int]]:
        for path in sorted(photos[wnid](), key=lambda path: digest(seed, path.stem.lower())):
            yield path, class_indices()[wnid]

    photos = photos_by_class(root)
    queues = [of_class(wnid) for wnid in sorted(photos, key=partial(digest, seed))]
    while queues:
        left = []
        for queue in queues:
            if photo := next(queue, None):
                left.append(queue)
                yield photo
        queues = left


def solution_of(root: Path) -> Path | None:
    """The table of classes and boxes, if `root` holds validation photos and has one."""
    if "val" not in root.name.lower():
        return None
    folders = (root, *root.parents[:_FOLDERS_ABOVE])
    return next(filter(Path.is_file, (folder / SOLUTION for folder in folders)), None)


def validation_number(text: str) -> int | None:
    """ILSVRC2012_val_00000355 -> 355."""
    name = _VALIDATION_NAME.search(text)
    return int(name[1]) if name else None


def read_boxes(root: Path) -> Boxes:
    """By `validation_number`: the left, top, right and bottom pixel of each of a photo's boxes."""
    solution = solution_of(root)
    assert solution is not None
    return {
        validation_number(line): [tuple(map(float, box)) for box in _BOX.findall(line)]
        for line in read_text(solution).split("\n")
    }


@cache
def class_indices() -> dict[str, int]:
    return {wnid: index for index, wnid in enumerate(_info().label_names())}


def class_names() -> tuple[str, ...]:
    """The first of each class's synonyms. "crane" is a bird and a machine, so it gets its id."""
    names = {w: _info().label_name_to_description(w).partition(",")[0] for w in class_indices()}
    words = [name.lower() for name in names.values()]
    return tuple(
        name if words.count(name.lower()) == 1 else f"{name} ({wnid})"
        for wnid, name in names.items()
    )


@cache
def _info() -> Any:
    # Importing timm takes seconds, which a data folder without ImageNet should not cost.
    from timm.data import ImageNetInfo

    return ImageNetInfo()


def _by_solution(root: Path) -> Photos:
    """The validation photos as they are published: in one folder, with a table of their classes."""
    if (solution := solution_of(root)) is None:
        return {}
    present = {path.stem.lower(): path for path in files_in(root, SUFFIXES["image"])}
    paths = defaultdict(list)
    for number, line in enumerate(read_text(solution).lower().split("\n"), 1):
        words = re.findall(r"\w+", line)
        name = next((word for word in words if word in present), None)
        wnid = next(filter(_WNID.fullmatch, words), None)
        if name and wnid:
            paths[wnid].append(present.pop(name))
        elif name:
            raise InputError(
                f"{solution}, line {number}: expected a photo's name and its class, as in "
                f"ILSVRC2012_val_00000001,n01751748, not {line[:60]!r}"
            )
    return {wnid: listed.copy for wnid, listed in paths.items()}
