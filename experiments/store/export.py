"""Results to pass on: tables, charts and per-sample numbers, with no data and no local path."""

import dataclasses
import json
import lzma
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from experiments.config.overrides import PATH_KEYS
from experiments.report.blocks import gather
from experiments.report.writing import ARTEFACTS, compatible, write_artefacts
from experiments.store.manifest import write_manifest
from experiments.store.runs import Run
from mupax.errors import InputError
from mupax.files import atomic_write, write_text

FORMAT_VERSION = 1
DIGITS = 6
LARGEST_FILE = 2**30
# Records repeat long runs of keys, which the slower search packs about a fifth smaller.
PACKING = lzma.PRESET_DEFAULT | lzma.PRESET_EXTREME
CONTENTS = "contents.txt"
_FOLDERS = re.compile(r"(?<![\w.:/~-])~?(?:/[^\s/'\"]+)+/")


def write_archive(runs: Sequence[Run], folder: Path, *, small: bool = False) -> list[Path]:
    """Replace what an earlier call wrote to the folder, and leave any other file there alone."""
    earlier = _earlier_files(folder)
    written = []
    for study, blocks in gather(map(_portable, runs)).items():
        # An added model can take the name of a later one's file, which must have moved by then.
        for block in reversed(blocks):
            content = {"format": FORMAT_VERSION, "runs": [*map(dataclasses.asdict, block.runs)]}
            written.append(folder / "records" / f"{block.slug}.{study}.json.xz")
            text = json.dumps(content, separators=(",", ":"))
            with atomic_write(written[-1]) as file:
                file.write(lzma.compress(text.encode(), preset=PACKING))
    # From the files, so that they are proven to be enough.
    kept = _runs_in(written)
    written += write_artefacts(kept, None, folder, ARTEFACTS, small=small)
    written.append(write_manifest(kept, folder))
    for stale in earlier - set(written):
        stale.unlink()
    names = sorted(path.relative_to(folder).as_posix() for path in written)
    write_text(folder / CONTENTS, "\n".join(names) + "\n")
    return written


def with_exported(runs: Sequence[Run], folder: Path) -> list[Run]:
    """The runs, and the folder's runs of all other rows. Refused if they cannot share tables."""
    replaced = {run.id for run in runs}
    others = {run.id: run for run in _runs_in(_record_files(folder)) if run.id not in replaced}
    kept = compatible([*runs, *others.values()])
    if clashing := [others[name] for name in others.keys() - {run.id for run in kept}]:
        rows = {f"{run.task.name} ({run.task.model}), {run.study}" for run in clashing}
        raise InputError(
            f"{folder} has results from other data, weights, samples or settings than yours, "
            f"which cannot share their tables: {'; '.join(sorted(rows))}. Run every method of "
            "these too, or export to another folder. Nothing was changed"
        )
    return kept


def read_archive(folder: Path) -> list[Run]:
    if not (paths := _record_files(folder)):
        raise InputError(
            f"{folder} holds no exported results (records/*.json.xz); the published ones are in "
            "results/ of the repository"
        )
    return _runs_in(paths)


def _record_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("records/[!.]*.json.xz"))


def _runs_in(paths: Sequence[Path]) -> list[Run]:
    return sorted((run for path in paths for run in _read(path)), key=lambda run: run.id)


def _read(path: Path) -> list[Run]:
    try:
        with lzma.open(path) as file:
            text = file.read(LARGEST_FILE + 1)
        if len(text) > LARGEST_FILE:
            raise ValueError(f"it unpacks to over {LARGEST_FILE // 2**20} MB")
        content = json.loads(text)
        if content["format"] > FORMAT_VERSION:
            raise ValueError(f"it has format {content['format']}, which needs a newer MuPAX")
        return [Run.from_dict(run) for run in content["runs"]]
    except (lzma.LZMAError, EOFError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


def _earlier_files(folder: Path) -> set[Path]:
    present = {path for path in folder.rglob("*") if path.is_file()}
    if not (folder / CONTENTS).exists():
        # Records alone are what a first export leaves if it is stopped.
        if present and not any(folder.glob("records/*.json.xz")):
            raise InputError(f"{folder} holds other files; export to a new or empty folder")
        return set()
    listed = (folder / CONTENTS).read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return present & {folder / name for name in listed}


def _portable(run: Run) -> Run:
    names = {key: Path(run.settings[key]).name for key in PATH_KEYS if run.settings.get(key)}
    return dataclasses.replace(
        run,
        settings=_without_folders(run.settings | names),
        records=_rounded(run.records),
        failures=_without_folders(run.failures),
        examples={},
        provenance=_without_folders(run.provenance),
    )


def _without_folders(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    return _FOLDERS.sub("", value) if isinstance(value, str) else value


def _rounded(value: Any) -> Any:
    """Further digits are noise, and would be most of the files' size."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value
