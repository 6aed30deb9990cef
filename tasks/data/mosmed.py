"""MosMed (Morozov et al. 2020), or else a MedMNIST 3D file, or else class folders of volumes."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from mupax import InputError
from tasks.data.errors import UnreadableFileError, check_size
from tasks.data.formats.kinds import count_series, find_items
from tasks.data.formats.volumes import volume_size
from tasks.data.listing import (
    SUFFIXES,
    files_in,
    files_under,
    portable,
    relative_id,
    split_named,
    subfolders,
    walk,
)
from tasks.data.pipeline.catalogue import Catalogue, Found, Item
from tasks.data.pipeline.class_folders import class_folders, list_classes
from tasks.data.pipeline.leftovers import CheckReport
from tasks.data.pipeline.source import Source
from tasks.data.volumes import (
    MedMnistRecipe,
    VolumeRecipe,
    is_medmnist_3d,
    list_medmnist,
    medmnist_name,
    medmnist_size,
)
from tasks.ranges import Count, Share, Window

NAMES = ("normal", "abnormal")

_GRADES = {"balanced": ("0", "2", "3", "23"), "all": ("0", "1", "2", "3", "4", "23")}
_NOT_A_CLASS = re.compile(r"(images?|labels?|masks?|segmentations?)(tr|ts)?|.*[ _-]masks?|ct-\d+")
_SMALL_VOXELS = 64**3
_RELEASE = "https://github.com/hasibzunair/3D-image-classification-tutorial/releases/download/v0.2"


@dataclass(frozen=True, kw_only=True)
class MosMed(Source):
    """Volumes in RAS orientation.

    Attributes:
        window: The Hounsfield units that become 0 and 1 in MosMed.
        classes: "balanced" is CT-0 against as many of CT-2 and CT-3; "all" takes every scan.
        stand_in_size: By default a small stand-in keeps its size, and a large one gets `size`.
        stand_in_window: For class folders. By default, each volume's own lowest and highest value.
    """

    task = "mosmed"
    title = "MosMed"
    modality = "volume"
    download_folder = "MosMedData"
    advice = (
        "Those archives hold 200 scans; the full set (arXiv 2005.06465) is read from "
        "studies/CT-0 to CT-4. A MedMNIST 3D .npz file or class folders can stand in."
    )
    archives: ClassVar = {f"{_RELEASE}/CT-0.zip": None, f"{_RELEASE}/CT-23.zip": None}

    test_fraction: Annotated[Share, Field(gt=0)] = 0.3
    size: tuple[Count, Count, Count] = (128, 128, 64)
    window: Window = (-1000, 400)
    classes: Literal["balanced", "all"] = "balanced"
    stand_in_size: tuple[Count, Count, Count] | None = None
    stand_in_window: Window | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("task.data.size", self.size)
        check_size("task.data.stand_in_size", self.stand_in_size or ())

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        folders = list(walk(data_dir))
        for folder in folders:
            grades = set(_scans(folder).values())
            if "0" in grades and len(grades) > 1:
                subset = " (Keras subset)" if grades == {"0", "23"} else ""
                yield Found(self.title + subset, "paper", folder)
        files = [path for folder in folders for path in files_in(folder, (".npz",))]
        for path in [data_dir] if data_dir.is_file() else files:
            if is_medmnist_3d(path):
                yield Found(medmnist_name(path), "stand-in", path)
        for folder in folders:
            if _has_volume_classes(folder):
                yield Found(portable(folder.resolve().name), "stand-in", folder)

    def variant(self, found: Found) -> str | None:
        return "all scans" if self.classes == "all" and found.origin == "paper" else None

    def catalogue(self, found: Found) -> Catalogue:
        if found.origin != "stand-in":
            return self._mosmed(found.root)
        if found.root.is_file():
            size = self._stand_in_size(medmnist_size(found.root))
            return Catalogue("volume", *list_medmnist(found.root), MedMnistRecipe(size))
        recipe = VolumeRecipe(self.size, self.stand_in_window)
        catalogue = list_classes(found.root, "volume", recipe)
        size = self._stand_in_size(_usual_size(catalogue.items))
        return replace(catalogue, recipe=replace(recipe, size=size))

    def generate(self, count: int, cache_dir: Path) -> Found:
        from tasks.data.synthetic import TexturedBalls

        return TexturedBalls(self.size, self.hard).generate(count, cache_dir)

    def check(self, data_dir: Path, cache_dir: Path) -> CheckReport:
        return Source.check(replace(self, classes="all"), data_dir, cache_dir)

    def _mosmed(self, root: Path) -> Catalogue:
        scans = _scans(root)
        items = [
            Item(relative_id(path, root), path, int(grade != "0"), NAMES[grade != "0"])
            for path, grade in scans.items()
            if grade in _GRADES[self.classes]
        ]
        if not any(item.label for item in items):
            raise InputError(f"{root} has no scan in CT-2 or CT-3; set task.data.classes=all")
        folders = [folder for _, folder in _grade_folders(root)]
        files = [path for folder in folders for path in files_under(folder, SUFFIXES["volume"])]
        left_out = dict.fromkeys(files, "is a mask, or another copy of a study")
        left_out |= dict.fromkeys(scans, "is used only with task.data.classes=all")
        return Catalogue(
            "volume",
            NAMES,
            items,
            VolumeRecipe(self.size, self.window),
            balance=self.classes == "balanced",
            folders=folders,
            left_out=left_out,
        )

    def _stand_in_size(self, native: tuple[int, ...] | None) -> tuple[int, ...]:
        is_small = native and math.prod(native) <= max(_SMALL_VOXELS, math.prod(self.size))
        return tuple(self.stand_in_size or (native if native and is_small else self.size))


def _grade_folders(root: Path) -> list[tuple[str, Path]]:
    folders = [
        (folder.name[3:], folder)
        for folder in subfolders(root)
        if folder.name.upper().startswith("CT-") and folder.name[3:] in _GRADES["all"]
    ]
    return [pair for pair in folders if pair[0] != "23" or "2" not in dict(folders)]


def _scans(root: Path) -> dict[Path, str]:
    """Each study once, with its grade. Mirrors add lesion masks, and copies in other formats."""
    studies: dict[tuple[str, str], tuple[Path, str]] = {}
    for grade, folder in _grade_folders(root):
        for path in find_items(folder, "volume"):
            name = relative_id(path, folder).lower().removesuffix(".gz")
            study = grade, name if path.is_dir() else name.rpartition(".")[0]
            if "mask" not in name and (study not in studies or name.endswith(".nii")):
                studies[study] = path, grade
    return dict(studies.values())


def _has_volume_classes(root: Path) -> bool:
    """Two folders of several volumes each, unless their names show another layout."""
    names = {
        folder.name.lower()
        for _, folder in class_folders(root)
        if len(files_in(folder, SUFFIXES["volume"])) + count_series(folder) > 1
    }
    return len(names) > 1 and not any(_NOT_A_CLASS.fullmatch(n) or split_named(n) for n in names)


def _usual_size(items: list[Item]) -> tuple[int, ...] | None:
    """The size of more than half of the volumes, if there is one."""
    sizes: Counter[tuple[int, ...]] = Counter()
    for item in items:
        # Preprocessing meets the same error, and reports it.
        with suppress(UnreadableFileError):
            sizes[volume_size(item.path)] += 1
    return next((size for size, count in sizes.items() if 2 * count > sizes.total()), None)
