"""CephAdoAdu (Wu et al. 2024), or else ISBI 2015 (Wang et al. 2016)."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from mupax import InputError
from tasks.data.errors import MissingDataError, UnreadableFileError, check_size, reading
from tasks.data.formats.images import image_size
from tasks.data.formats.kinds import find_items
from tasks.data.formats.landmarks import (
    ISBI_LANDMARKS,
    LANDMARKS,
    read_cephadoadu_points,
    read_isbi_points,
)
from tasks.data.formats.text import read_text
from tasks.data.images import ImageRecipe
from tasks.data.listing import (
    child,
    files_in,
    folded,
    relative_id,
    split_named,
    walk,
)
from tasks.data.pipeline.catalogue import Catalogue, Found, Item
from tasks.data.pipeline.source import Source
from tasks.progress import notify
from tasks.ranges import Count, Window

AGE_GROUPS = ("adult", "under_age")
SPLITS_FILE = "final_splits.json"

_ISBI_SPLITS = {"trainingdata": "train", "test1data": "validation", "test2data": "test"}


@dataclass(frozen=True, kw_only=True)
class CephAdoAdu(Source):
    """Grey cephalograms squeezed to a square, with their landmarks.

    Attributes:
        split: "random" as in the paper, or "official" for the data set's own.
        window: The values that become 0 and 1, in place of the files' own range.
    """

    task = "cephadoadu"
    title = "CephAdoAdu"
    advice = (
        "Apply for it at https://github.com/ShanghaiTech-IMPACT/CeLDA, and put "
        "{adult,under_age}/{dataset,txt}/ in a folder under data_dir. ISBI 2015 can stand in: "
        "RawImage/ beside AnnotationsByMD/400_senior/."
    )

    size: Count = 256
    split: Literal["random", "official"] = "random"
    window: Window | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("task.data.size", [self.size] * 2)

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        folders = list(walk(data_dir))
        for folder in folders:
            if _age_group_folders(folder):
                yield Found(self.title, "paper", folder)
        for folder in folders:
            if _isbi_folders(folder):
                yield Found("ISBI 2015", "stand-in", folder)

    def variant(self, found: Found) -> str | None:
        return "official split" if self.split == "official" else None

    def catalogue(self, found: Found) -> Catalogue:
        root, is_isbi = found.root, found.origin == "stand-in"
        names = tuple(ISBI_LANDMARKS if is_isbi else LANDMARKS)
        read_points = read_isbi_points if is_isbi else read_cephadoadu_points
        folders = _isbi_folders(root) if is_isbi else _age_group_folders(root)
        items, skipped, consulted = [], {}, []
        left_out: dict[Path, str] = {}
        for stratum, images, texts in folders:
            annotations = {_key(path.stem): path for path in files_in(texts, (".txt",))}
            left_out |= dict.fromkeys(annotations.values(), "annotates no image")
            for path in find_items(images, "image"):
                id_ = relative_id(path, root)
                annotation = annotations.get(_key(path.stem))
                consulted += [annotation] if annotation else []
                try:
                    label, scale = self._landmarks(path, annotation, read_points, names)
                except UnreadableFileError as error:
                    culprit = "" if error.path == path else f"{relative_id(error.path, root)} "
                    skipped[id_] = culprit + error.reason
                else:
                    # Two formats of one picture share their annotation, and so a group.
                    group = f"{stratum}/{_key(path.stem)}"
                    items.append(Item(id_, path, label, stratum, group, scale=scale))
        if self.split == "official" and found.origin != "synthetic":
            if is_isbi:
                items = _isbi_splits(items)
            else:
                consulted.append(_find_splits(root))
                left_out |= {item.path: f"is not in {SPLITS_FILE}" for item in items}
                items = _listed_splits(items, consulted[-1])
        return Catalogue(
            "image",
            names,
            items,
            ImageRecipe(self.size, True, self.window),
            skipped=skipped,
            folders=[images for _, images, _ in folders],
            consulted=consulted,
            left_out=left_out,
        )

    def generate(self, count: int, cache_dir: Path) -> Found:
        from tasks.data.synthetic import MarkedPoints

        return MarkedPoints(self.size).generate(count, cache_dir)

    def _landmarks(
        self,
        image: Path,
        annotation: Path | None,
        read_points: Callable[[Path], np.ndarray],
        names: tuple[str, ...],
    ) -> tuple[np.ndarray, tuple[float, float]]:
        if annotation is None:
            raise UnreadableFileError(image, "has no annotation")
        width, height = image_size(image)
        points = read_points(annotation)
        for name, (x, y) in zip(names, points, strict=True):
            if not (-0.5 <= x <= width and -0.5 <= y <= height):
                reason = f"puts {name} at ({x:g}, {y:g}), outside the {width}x{height} image"
                raise UnreadableFileError(annotation, reason)
        scale = (width / self.size, height / self.size)
        # Resizing keeps the image's edges in place, and they lie half a pixel outside (0, 0).
        return ((points + 0.5) / scale - 0.5).astype(np.float32), scale


def _key(name: str) -> str:
    """A file's stem, whatever its case or leading zeros."""
    return folded(name).lstrip("0") or "0"


def _age_group_folders(root: Path) -> list[tuple[str, Path, Path]]:
    return [
        (group, images, texts)
        for group in AGE_GROUPS
        if (images := child(root, group, "dataset")) and (texts := child(root, group, "txt"))
    ]


def _isbi_folders(root: Path) -> list[tuple[str, Path, Path]]:
    images = child(root, "RawImage")
    texts = images and (child(root, "AnnotationsByMD", "400_senior") or child(root, "400_senior"))
    return [("cephalograms", images, texts)] if images and texts else []


def _isbi_splits(items: list[Item]) -> list[Item]:
    return [
        replace(item, split=_ISBI_SPLITS.get(item.path.parent.name.lower(), "train"))
        for item in items
    ]


def _find_splits(root: Path) -> Path:
    if path := child(root, SPLITS_FILE) or child(root.parent, SPLITS_FILE):
        return path
    raise MissingDataError(f"task.data.split=official needs {root / SPLITS_FILE}")


def _listed_splits(items: list[Item], path: Path) -> list[Item]:
    splits = _read_splits(path)
    groups = {item.group for item in items}
    if absent := sorted(splits.keys() - groups):
        notify(f"{path} lists {len(absent)} images that cannot be used, such as {absent[0]}")
    if empty := set(splits.values()) - {splits[group] for group in splits.keys() & groups}:
        raise InputError(f"{path} names no usable image for the {min(empty)} split")
    # A file that lists held-out images only leaves the others for training.
    rest = None if "train" in splits.values() else "train"
    assigned = [replace(item, split=splits.get(item.group or "", rest)) for item in items]
    return [item for item in assigned if item.split]


def _read_splits(path: Path) -> dict[str, str]:
    """Each listed image's split, by its group."""
    with reading(path, "JSON"):
        content = json.loads(read_text(path))
    form = f'{path} must map train, val or test to pairs such as ["001", "adult"]'
    if not isinstance(content, dict) or not any(content.values()):
        raise InputError(form)
    splits: dict[str, str] = {}
    for name, pairs in content.items():
        split = split_named(name)
        if split is None or not isinstance(pairs, list):
            raise InputError(f"{form}; see {name!r}")
        for pair in pairs:
            match pair:
                case [str() | int() as id_, str(age)] if age.strip().lower() in AGE_GROUPS:
                    group = f"{age.strip().lower()}/{_key(str(id_))}"
                case _:
                    raise InputError(f"{form}, not {pair!r}")
            if splits.setdefault(group, split) != split:
                raise InputError(f"{path} puts {pair!r} in both {splits[group]} and {split}")
    return splits
