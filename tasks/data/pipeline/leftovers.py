"""Account for every file in a data set's folder that is not used, and say why."""

import math
import os
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from tasks.data.formats.kinds import files_of
from tasks.data.listing import SUFFIXES, files_in, relative_id, walk
from tasks.data.pipeline.catalogue import Catalogue, Found
from tasks.progress import notify

# What lies beside data without being data.
_SIDE_FILES = (
    *(".txt", ".md", ".csv", ".tsv", ".xlsx", ".json", ".xml", ".yaml", ".yml", ".html"),
    *(".log", ".mf", ".py", ".ipynb", "readme", "license", "copying", "dicomdir"),
)
_NAMED_IN_A_FOLDER = 20
_LINES_IN_A_RUN = 20


def leftovers(
    root: Path, catalogue: Catalogue, cache_dir: Path
) -> tuple[dict[str, str], dict[str, str]]:
    """Reasons by id: for files among the items in a format that is not read, and for the rest."""
    sources = {item.path for item in catalogue.items}
    taken = {file for path in sources for file in files_of(path)}.union(catalogue.consulted)
    others = [
        path
        for top in catalogue.extent or [root]
        for folder in walk(top, math.inf)
        if root.is_relative_to(cache_dir) or not folder.is_relative_to(cache_dir)
        for path in files_in(folder)
        if path not in taken and relative_id(path, root) not in catalogue.skipped
    ]
    # Through a link, the walk can come upon a folder by another way than the layout did.
    real = set(map(os.path.realpath, taken)) if others else set()
    folders, modality = set(catalogue.folders), catalogue.modality
    unknown, unused = {}, {}
    for path in others:
        id_, name = relative_id(path, root), path.name.lower()
        if os.path.realpath(path) in real:
            continue
        if reason := catalogue.left_out.get(path):
            unused[id_] = reason
        elif name.endswith(_SIDE_FILES):
            unused[id_] = f"is not {modality} data"
        elif folders.isdisjoint(path.parents) or name.endswith(SUFFIXES[modality]):
            unused[id_] = "has no place in the data set's layout"
        else:
            unknown[id_] = f"is not in a format that is read as {modality} data"
    return unknown, dict(sorted(unused.items()))


def describe(reasons: dict[str, str]) -> list[str]:
    """A line for each file, or one for a folder's many files that share a reason."""
    alike = defaultdict(list)
    for id_, reason in reasons.items():
        alike[id_.rpartition("/")[0], reason].append(id_)
    lines = []
    for (_, reason), ids in alike.items():
        if len(ids) > _NAMED_IN_A_FOLDER:
            lines.append(f"{ids[0]} to {ids[-1]}, {len(ids):,} files: each {reason}")
        else:
            lines.extend(f"{id_}: {reason}" for id_ in ids)
    return lines


def name_files(opening: str, *kinds: dict[str, str]) -> None:
    """Tell a run's user the first few files' reasons, and how many there are."""
    lines = [line for reasons in kinds for line in describe(reasons)]
    for line in lines[:_LINES_IN_A_RUN]:
        notify(f"{opening} {line}")
    if len(lines) > _LINES_IN_A_RUN:
        notify(f"{opening} {sum(map(len, kinds)):,} in all; `mupax data check` names them")


@dataclass(frozen=True)
class CheckReport:
    """What `mupax data check` says. Counts are of readable items, by class or by age group.

    `unused` has the files that are no part of the data set, such as notes. `unmasked` has the
    items whose mask is missing or empty.
    """

    found: Found
    counts: dict[str, int]
    duplicates: list[list[str]]
    unreadable: dict[str, str]
    unused: dict[str, str] = field(default_factory=dict)
    unmasked: dict[str, str] = field(default_factory=dict)

    def lines(self) -> list[str]:
        """Plain text that holds users' names: print it without markup."""
        return [
            f"{self.found.name} ({self.found.origin}) at {self.found.root}",
            f"Readable: {sum(self.counts.values())}",
            *(f"  {name}: {count}" for name, count in self.counts.items()),
            f"Sets of duplicates: {len(self.duplicates)}",
            *(f"  {' = '.join(ids)}" for ids in self.duplicates),
            f"Unreadable: {len(self.unreadable)}",
            *(f"  {name}: {reason}" for name, reason in self.unreadable.items()),
            f"Skipped as no part of the data set: {len(self.unused)}",
            *(f"  {line}" for line in describe(self.unused)),
            *([f"Without a true region: {len(self.unmasked)}"] if self.unmasked else []),
            *(f"  {line}" for line in describe(self.unmasked)),
        ]
