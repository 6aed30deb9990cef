"""The layout with a folder per class, perhaps inside a folder per split."""

import re
from dataclasses import replace
from pathlib import Path

from mupax import InputError
from tasks.data.formats.kinds import files_of, find_items
from tasks.data.listing import (
    SUFFIXES,
    child,
    folded,
    portable,
    relative_id,
    split_named,
    subfolders,
)
from tasks.data.pipeline.cache import Recipe
from tasks.data.pipeline.catalogue import Catalogue, Item
from tasks.progress import notify

INDEX = "index.csv"

_MASKS = re.compile(r"(.*[ _-])?(mask|segmentation|label|annotation)s?")


def class_folders(root: Path, masks: Path | None = None) -> list[tuple[str | None, Path]]:
    """Each folder that may be a class, with the split that it lies in."""
    folders = _without_masks(subfolders(root), masks)
    inside = _within_splits(folders, masks)
    splits = {split for split, _ in inside}
    # Beside car/ and plane/, train/ is a class.
    if "train" in splits and (len(splits) > 1 or all(split_named(f.name) for f in folders)):
        return list(inside)
    return [(None, folder) for folder in folders]


def list_classes(
    root: Path,
    modality: str,
    recipe: Recipe,
    masks: Path | None = None,
    one_will_do: bool = False,
) -> Catalogue:
    """The items with their classes and groups. Files that the index leaves out are skipped."""
    folders = class_folders(root, masks)
    plain = [folder for split, folder in folders if split is None]
    _refuse_splits_as_classes(plain)
    folders = _held_out(plain, masks) or folders
    spellings: dict[str, str] = {}
    # Of train/Cat and test/cat, the training folder names the class.
    for _, folder in sorted(folders, key=lambda pair: pair[0] != "train"):
        spellings.setdefault(folded(folder.name), portable(folder.name))
    files = [
        (path, spellings[folded(folder.name)], split)
        for split, folder in folders
        for path in find_items(folder, modality)
        if not (masks and path.is_relative_to(masks))
    ]
    names = tuple(sorted({name for _, name, _ in files}))
    empty = [name for name in spellings.values() if name not in names]
    if len(names) < (1 if one_will_do else 2):
        formats = ", ".join(SUFFIXES[modality]) + ("" if modality == "audio" else ", DICOM")
        raise InputError(
            f"{root} needs a folder for each of two or more classes, holding {modality} files "
            f"({formats}); it has {len(names)}"
            + (f", and there is no such file in {', '.join(empty[:5])}" if empty else "")
            + (". If a trained model has more, list them in task.data.class_names" if names else "")
        )
    if empty:
        notify(f"No class is made of {', '.join(empty)} in {root}: found no {modality} file there")
    items: dict[str, Item] = {}
    for path, name, split in files:
        id_ = relative_id(path, root)
        # Linux lets both Unicode forms of one name lie side by side.
        while id_ in items:
            id_ += " (2)"
        items[id_] = Item(id_, path, names.index(name), name, split=split)
    expected = [folder for _, folder in folders]
    catalogue = Catalogue(modality, names, [*items.values()], recipe, folders=expected)
    index = child(root, INDEX) or child(root, "index.tsv")
    return _grouped(catalogue, index) if index else catalogue


def _grouped(catalogue: Catalogue, index: Path) -> Catalogue:
    from tasks.data.formats.group_index import read_group_index  # Few data sets have an index.

    items = catalogue.items
    groups = read_group_index(index, {item.id: item.stratum for item in items})
    if groups is None:
        return replace(catalogue, consulted=[index])
    # A file of unknown group could put a test patient into training.
    unlisted = [item for item in items if item.id not in groups]
    skipped = {item.id: f"is not listed in {index.name}" for item in unlisted}
    listed = [replace(item, group=groups[item.id]) for item in items if item.id in groups]
    if lost := set(catalogue.names) - {item.stratum for item in listed}:
        raise InputError(f"{index} lists no file of {', '.join(sorted(lost))}")
    named = [file for item in unlisted for file in files_of(item.path)]
    return replace(catalogue, items=listed, skipped=skipped, consulted=[index, *named])


def _within_splits(folders: list[Path], masks: Path | None) -> list[tuple[str | None, Path]]:
    # Unpacking train.zip into train/ doubles the folder.
    return [
        (split, inner)
        for folder in folders
        if (split := split_named(folder.name))
        for inner in _without_masks(subfolders(child(folder, folder.name) or folder), masks)
    ]


def _held_out(folders: list[Path], masks: Path | None) -> list[tuple[str | None, Path]]:
    """The classes of a lone `test/` or `val/`, or of those two."""
    splits = {split_named(folder.name) for folder in folders}
    inside = _within_splits(folders, masks) if splits <= {"validation", "test"} else []
    has_test = any(split == "test" for split, _ in inside)
    return inside if has_test else [("test", folder) for _, folder in inside]


def _without_masks(folders: list[Path], masks: Path | None) -> list[Path]:
    """A `masks/` that mirrors the folders beside it is no class, even if nobody asked for it."""

    def mirrors(folder: Path) -> bool:
        inner = {folded(below.name) for below in subfolders(folder)}
        return bool(inner) and inner <= {folded(other.name) for other in folders if other != folder}

    return [
        folder
        for folder in folders
        if folder != masks and not (_MASKS.fullmatch(folder.name.lower()) and mirrors(folder))
    ]


def _refuse_splits_as_classes(folders: list[Path]) -> None:
    """Beside `eval/` or a flat `test1/`, a `train/` full of classes would pass for one class."""
    for folder in folders:
        if split_named(folder.name) == "train" and len(subfolders(folder)) > 1:
            others = ", ".join(other.name for other in folders if other != folder)
            raise InputError(
                f"{folder} looks like a split, but {others} beside it does not. Name the splits "
                "train, val and test, with class folders in each, or point to train alone"
            )
