"""From a catalogue to a `Dataset`: cache its files, find the bad and identical ones, split."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mupax import InputError
from tasks.data.errors import UnreadableFileError
from tasks.data.listing import REGION_SUFFIX
from tasks.data.pipeline.cache import Entry, content_digest
from tasks.data.pipeline.catalogue import Catalogue, Found, Item, Regions
from tasks.data.pipeline.splits import take_turns
from tasks.dataset import Dataset, Sample
from tasks.digests import bytes_digest, digest
from tasks.progress import track


@dataclass(frozen=True, eq=False)
class Prepared:
    """The readable items, each with a group; `duplicates` lists the ids of identical ones."""

    items: list[Item]
    entries: dict[Path, Entry]
    duplicates: list[list[str]]
    skipped: dict[str, str]
    regions: Regions

    def rows(self, item: Item) -> range:
        return _rows(item, self.entries[item.path])


def prepare(catalogue: Catalogue, cache_dir: Path) -> Prepared:
    contents, reasons = {}, {}
    for path in dict.fromkeys(item.path for item in catalogue.items):
        try:
            contents[path] = content_digest(path, cache_dir)
        except UnreadableFileError as error:
            reasons[path] = error.reason
    recipe = catalogue.recipe.fitted(contents, cache_dir)
    entries = {path: Entry(path, recipe, cache_dir, content) for path, content in contents.items()}
    missing = [entry for entry in entries.values() if not entry.ready]
    for entry in track(missing, "Preprocessing", len(missing)):
        try:
            entry.build()
        except UnreadableFileError as error:
            reasons[entry.source] = error.reason

    unreadable = {item.id: reasons[item.path] for item in catalogue.items if item.path in reasons}
    items = [item for item in catalogue.items if item.id not in unreadable]
    regions = catalogue.read_masks(items, entries, cache_dir) if catalogue.read_masks else Regions()
    if catalogue.needs_masks:
        unreadable |= regions.absent | regions.faulty
        regions = Regions(regions.entries)
        items = [item for item in items if item.id not in unreadable]
    by_content = defaultdict(list)
    for item in items:
        entry = entries[item.path]
        by_content[tuple(entry.index.hashes[row] for row in _rows(item, entry))].append(item.id)
    duplicates = [ids for ids in by_content.values() if len(ids) > 1]
    skipped = dict(sorted((catalogue.skipped | unreadable).items()))
    return Prepared(_join_groups(items, duplicates), entries, duplicates, skipped, regions)


def _rows(item: Item, entry: Entry) -> range:
    return range(len(entry.index.hashes)) if item.row is None else range(item.row, item.row + 1)


def _join_groups(items: list[Item], duplicates: list[list[str]]) -> list[Item]:
    """Groups that share an identical item become one, under the first of their names."""
    groups = {item.id: item.group or item.id for item in items}
    joined: dict[str, str] = {}

    def final(group: str) -> str:
        while group in joined:
            group = joined[group]
        return group

    for ids in duplicates:
        first, *others = sorted({final(groups[id_]) for id_ in ids})
        joined.update(dict.fromkeys(others, first))
    return [replace(item, group=final(groups[item.id])) for item in items]


def assemble(
    found: Found,
    catalogue: Catalogue,
    prepared: Prepared,
    parts: dict[str, list[Item]],
    skipped: dict[str, str],
    seed: int,
) -> Dataset:
    for name, items in parts.items():
        if not items and (name == "test" or not catalogue.held_out):
            raise InputError(
                f"{found.root} has too few distinct files or groups to fill the {name} split "
                f"({len(prepared.items)} readable, {len(skipped)} skipped)"
            )
    first = prepared.entries[parts["test"][0].path]
    shape = _load(first, 0, catalogue.view).shape

    def region_of(item: Item) -> Callable[[], np.ndarray] | None:
        if found.origin == "synthetic":
            return partial(_load_region, item.path, shape[1:])
        mask = prepared.regions.entries.get(item.id)
        return None if mask is None else partial(_load_mask, mask)

    def samples_of(item: Item) -> Iterator[Sample]:
        entry = prepared.entries[item.path]
        label = np.asarray(item.label).tolist()
        for row in prepared.rows(item):
            yield Sample(
                id=f"{item.id}#{row}" if catalogue.modality == "audio" else item.id,
                group=item.group or item.id,
                label=item.label,
                # With the label in it, a corrected annotation meets no stale record either.
                digest=digest(entry.index.hashes[row], shape, repr(catalogue.view), label),
                load=partial(_load, entry, row, catalogue.view),
                region=region_of(item),
                scale=item.scale,
            )

    splits = {
        name: take_turns([(item.stratum, s) for item in items for s in samples_of(item)], seed)
        for name, items in parts.items()
    }
    contents = {name: [(s.id, s.group, s.digest) for s in part] for name, part in splits.items()}
    return Dataset(
        name=found.name,
        origin=found.origin,
        modality=catalogue.modality,
        names=catalogue.names,
        shape=shape,
        train=splits["train"],
        validation=splits["validation"],
        test=splits["test"],
        # Not `digest`, which would sort the splits and so change the published data digests.
        digest=bytes_digest(json.dumps([catalogue.names, contents]).encode()),
        skipped=skipped,
        axes=first.recipe.axes | catalogue.axes,
    )


def _load(entry: Entry, row: int, view: Callable[[np.ndarray], np.ndarray] | None) -> np.ndarray:
    array = entry.load(row)
    return array if view is None else view(array)


def _load_mask(entry: Entry) -> np.ndarray:
    return entry.load(0) > 0


def _load_region(generated: Path, spatial: tuple[int, ...]) -> np.ndarray:
    region = np.load(f"{generated}{REGION_SUFFIX}")
    return np.broadcast_to(region, (len(region), *spatial)).copy()
