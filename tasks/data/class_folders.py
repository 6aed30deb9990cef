"""The layout with a folder per class, perhaps inside a folder per split."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mupax import InputError
from tasks.data.catalogue import Item
from tasks.data.group_index import read_group_index
from tasks.data.listing import (
    SUFFIXES,
    child,
    files_under,
    portable,
    relative_id,
    split_named,
    subfolders,
)

INDEX = "index.csv"


def class_folders(root: Path) -> Iterator[tuple[str | None, Path]]:
    """Each folder that may be a class, with the split that it lies in."""
    folders = subfolders(root)
    splits = {folder: split_named(folder.name) for folder in folders}
    if "train" not in splits.values():
        yield from ((None, folder) for folder in folders)
        return
    for folder, split in splits.items():
        if split:
            # Unpacking train.zip into train/ doubles the folder.
            yield from (
                (split, inner) for inner in subfolders(child(folder, folder.name) or folder)
            )


def list_classes(root: Path, modality: str) -> tuple[tuple[str, ...], list[Item], dict[str, str]]:
    """The class names, the items with their groups, and the files that the index leaves out."""
    files = [
        (path, portable(folder.name), split)
        for split, folder in class_folders(root)
        for path in files_under(folder, SUFFIXES[modality])
    ]
    names = tuple(sorted({name for _, name, _ in files}))
    if len(names) < 2:
        raise InputError(
            f"{root} needs a folder for each of two or more classes, holding {modality} files "
            f"({', '.join(SUFFIXES[modality])}); it has {len(names)}"
        )
    items = [
        Item(relative_id(path, root), path, names.index(name), name, split=split)
        for path, name, split in files
    ]
    index = child(root, INDEX)
    groups = index and read_group_index(index, {item.id: item.stratum for item in items})
    if groups is None:
        return names, items, {}
    # A file of unknown group could put a test patient into training.
    unlisted = {item.id: f"is not listed in {INDEX}" for item in items if item.id not in groups}
    listed = [replace(item, group=groups[item.id]) for item in items if item.id in groups]
    if lost := set(names) - {item.stratum for item in listed}:
        raise InputError(f"{index} lists no file of {', '.join(sorted(lost))}")
    return names, listed, unlisted
