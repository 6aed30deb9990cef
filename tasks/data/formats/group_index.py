"""Read an `index.csv` that says which files belong to one patient, exam or recording."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from mupax import InputError
from tasks.data.formats.table import read_rows
from tasks.data.listing import folded
from tasks.progress import notify


def read_group_index(path: Path, classes: dict[str, str]) -> dict[str, str] | None:
    """Each listed file's group, given each existing file's class. None if there are no groups."""
    table = read_rows(path, classes)
    header = table.header(["file", "group"])
    if header is None:
        if table.header(["file"]) is None:
            raise InputError(f"{path} needs a header with the columns file and group")
        notify(f"{path} has no column named group, so every file is split on its own")
        return None
    by_name = defaultdict(list)
    for file in classes:
        for name in {folded(file), folded(file.rpartition("/")[2])}:
            by_name[name].append(file)
    class_names = set(map(folded, classes.values()))

    groups: dict[str, str] = {}
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    absent = []
    for line, cells in table.below(header):
        row = dict(zip(map(folded, header.cells), cells, strict=False))
        name = re.sub(r"[\\/]+", "/", row.get("file", "")).removeprefix("./").rstrip("/")
        matches = [name] if name in classes else by_name[folded(name)]
        if not matches:
            absent.append(f"{name!r} on line {line}")
            continue
        file, group, label = matches[0], row.get("group", ""), row.get("label", "")
        where = f"{path}, line {line}"
        if len(matches) > 1:
            raise InputError(f"{where}: {name!r} could be {' or '.join(matches)}; give its folder")
        if not group:
            raise InputError(f"{where}: {name!r} has no group")
        if _group_key(groups.setdefault(file, group)) != _group_key(group):
            raise InputError(f"{where}: {name!r} is in both {groups[file]!r} and {group!r}")
        spellings[_group_key(group)][group] += 1
        if folded(label) in class_names and folded(label) != folded(classes[file]):
            raise InputError(f"{where}: {name!r} has the label {label!r}, unlike its folder")
    if absent:
        notify(f"{path}: {len(absent)} listed files do not exist, such as {absent[0]}")
    # A group's name decides its split, so a slip in one row must not rename it.
    usual = {key: counts.most_common(1)[0][0] for key, counts in spellings.items()}
    return {file: usual[_group_key(group)] for file, group in groups.items()}


def _group_key(name: str) -> str:
    return " ".join(folded(name).split())
