"""What a layout says about a data set, before any file is decoded."""

import json
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mupax import InputError
from tasks.data.listing import folded
from tasks.data.pipeline.cache import Entry, Recipe

_NAMED = 10


@dataclass(frozen=True)
class Found:
    """A data set on disk. `name` and `origin` are as in `Dataset`; `root` is a folder or file.

    `names` says what generated classes really are, where their folders call them otherwise.
    """

    name: str
    origin: str
    root: Path
    masks: Path | None = None
    names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Item:
    """An image, track or volume: the unit that is split. A track gives several samples.

    Attributes:
        id: Its path within the data set.
        stratum: What the split keeps in proportion: the class, or the age group.
        group: The patient, where known. Identical items are joined into one group later.
        split: Set where the data set prescribes it.
        row: Its place in a file that holds many items.
        mask: The file that marks its truly relevant positions.
    """

    id: str
    path: Path
    label: Any
    stratum: str
    group: str | None = None
    split: str | None = None
    row: int | None = None
    scale: tuple[float, float] = (1.0, 1.0)
    mask: Path | None = None


@dataclass(frozen=True, eq=False)
class Regions:
    """By item id: the usable masks, and the reason for each item that has none.

    A mask is `absent` if it is missing or marks nothing, as is right for a healthy patient.
    """

    entries: dict[str, Entry] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)
    faulty: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The items of a data set and how to read them. Other fields are as in `Dataset`.

    Attributes:
        view: A cheap last step, applied on each load to keep the cache small. Its repr must show
            all of its settings.
        balance: Cut every class down to the size of the smallest.
        skipped: Why each file that should have been an item cannot be one, by its id.
        folders: Where items are expected, so that a file of an unknown format there is a loss.
        consulted: The annotations, indexes and lists that were read.
        left_out: Why the layout or the settings have no use for a file.
        extent: The folders that belong to the data set, if others may lie in its root too.
        read_masks: Given the items, their cached files and the cache, reads their masks.
        needs_masks: Skip an item without a usable mask. Otherwise it only lacks a region.
    """

    modality: str
    names: tuple[str, ...]
    items: list[Item]
    recipe: Recipe
    view: Callable[[np.ndarray], np.ndarray] | None = None
    balance: bool = False
    skipped: dict[str, str] = field(default_factory=dict)
    axes: dict[str, Any] = field(default_factory=dict)
    folders: Sequence[Path] = ()
    consulted: Sequence[Path] = ()
    left_out: dict[Path, str] = field(default_factory=dict)
    extent: Sequence[Path] = ()
    read_masks: Callable[[list[Item], dict[Path, Entry], Path], Regions] | None = None
    needs_masks: bool = False

    @property
    def held_out(self) -> bool:
        """Whether nothing is meant for training."""
        return all(item.split in ("validation", "test") for item in self.items)


def in_class_order(catalogue: Catalogue, names: tuple[str, ...]) -> Catalogue:
    """The same items, labelled by their class's place in `names`."""
    if any(np.ndim(item.label) for item in catalogue.items):
        raise InputError("task.data.class_names is for classes, but this data has landmarks")
    places = {folded(name): place for place, name in enumerate(names)}
    labels = [places.get(folded(name)) for name in catalogue.names]
    if None in labels:
        lacking = [name for name in catalogue.names if folded(name) not in places]
        raise InputError(
            f"task.data.class_names lacks {', '.join(lacking[:_NAMED])}, which the data has"
        )
    items = [replace(item, label=labels[item.label]) for item in catalogue.items]
    return replace(catalogue, names=names, items=items)


def check_class_order(recorded: str | None, names: Sequence[str], checkpoint: Path) -> None:
    """`recorded` is the JSON list of classes in a checkpoint's metadata, if it has one.

    Classes under other names are left alone: only the user knows what they stand for.
    """
    theirs = None
    with suppress(ValueError):
        theirs = json.loads(recorded or "")
    if not isinstance(theirs, list):
        return
    trained, ours = [folded(str(name)) for name in theirs], [*map(folded, names)]
    if ours != trained and set(ours) <= set(trained):
        listed = json.dumps(theirs, ensure_ascii=False, separators=(",", ":"))
        raise InputError(
            f"{checkpoint} numbers its classes otherwise than the data does. "
            f"Pass {shlex.quote(f'++task.data.class_names={listed}')}"
        )
