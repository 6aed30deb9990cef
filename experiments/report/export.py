"""Results to pass on: tables, charts and per-sample numbers, with no data, name or path.

An export only adds files of records. Where two hold the same row, the later export's counts.
"""

import dataclasses
import json
import lzma
import os
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from experiments.analysis.blocks import gather
from experiments.config.overrides import PATH_KEYS
from experiments.report.writing import compatible, write_artefacts
from experiments.store.manifest import write_manifest
from experiments.store.runs import Run
from experiments.store.upgrade import upgraded
from mupax.errors import InputError
from mupax.files import atomic_write
from tasks.digests import digest

FORMAT_VERSION = 2
DIGITS = 6
LARGEST_FILE = 2**30
_ABSOLUTE_FOLDERS = re.compile(r"(?:^|(?<=:))[/\\].*[/\\]")


class Exported(NamedTuple):
    """A run, with the `identity` of the store that it came from."""

    run: Run
    store: str


def write_export(
    runs: Sequence[Run], store: str, folder: Path, *, add: bool = False, small: bool = False
) -> list[Path]:
    """Add a store's runs to the folder, and write its tables again.

    Unless `add`, that is refused if a row from another store would leave those tables.
    """
    runs = [anonymous(run) for run in runs]
    if not _record_files(folder) and any(path.is_file() for path in folder.rglob("[!.]*")):
        raise InputError(f"{folder} holds other files; export to a new or empty folder")
    present = read_export(folder) if _record_files(folder) else []
    others = {row.run.id: row.run for row in present if row.store != store}
    replaced = [others.pop(run.id) for run in runs if run.id in others]
    if replaced and not add:
        raise InputError(
            f"{folder} has other results for {_places(replaced)}. Export to a folder of your own "
            "with --results, or put yours in their place with --add. Nothing was changed"
        )
    sharing = {run.id for run in compatible([*runs, *others.values()])}
    if clashing := [run for run in others.values() if run.id not in sharing]:
        raise InputError(
            f"{folder} has results from other data, weights, samples or settings than yours, "
            f"which cannot share their tables: {_places(clashing)}. Run every method of these "
            "too, or export to another folder. Nothing was changed"
        )

    written, now = [], datetime.now(UTC).isoformat()
    for study, blocks in gather(runs).items():
        for block in blocks:
            content: dict[str, Any] = {"format": FORMAT_VERSION, "store": store}
            content["runs"] = [dataclasses.asdict(run) for run in block.runs]
            name = f"{block.slug}.{study}.{digest(content)[:8]}.json.xz"
            written.append(folder / "records" / name)
            content["exported"] = now
            with atomic_write(written[-1]) as file:
                file.write(lzma.compress(json.dumps(content, separators=(",", ":")).encode()))
    shown = [row.run for row in read_export(folder)]  # So the files are proven to be enough.
    written += write_artefacts(shown, None, folder, ["report"], small=small)
    return [*written, write_manifest(shown, folder)]


def read_export(folder: Path, last_store: str | None = None) -> list[Exported]:
    """What the folder's tables show. Rows from `last_store` count only where no other's is."""
    if not _record_files(folder):
        raise InputError(
            f"{folder} holds no exported results (records/*.json.xz); the published ones are in "
            "results/ of the repository"
        )
    rows: dict[str, Exported] = {}
    for row in sorted(_rows_in(folder), key=lambda row: row.store == last_store):
        rows.setdefault(row.run.id, row)
    return [rows[run.id] for run in compatible(row.run for row in rows.values())]


def anonymous(run: Run) -> Run:
    """A sample is named by its place in the test split, and a group by its first sample."""
    samples = {name: f"s{place:05}" for place, name in enumerate(run.samples)}
    groups: dict[str, str] = {}
    for sample, group in sorted(
        (samples[row["sample"]], row["group"]) for rows in run.records.values() for row in rows
    ):
        groups.setdefault(group, sample.replace("s", "g"))
    records = {
        name: [
            _rounded(row) | {"sample": samples[row["sample"]], "group": groups[row["group"]]}
            for row in rows
        ]
        for name, rows in run.records.items()
    }
    data = run.provenance.get("data", {})
    skipped = {f"file {number}": "skipped" for number in range(len(data.get("skipped", ())))}
    return dataclasses.replace(
        run,
        task=dataclasses.replace(run.task, model=_ABSOLUTE_FOLDERS.sub("", run.task.model)),
        settings=_public(run.settings),
        samples=[*samples.values()],
        records=records,
        # An error's message may quote anything; its type is safe.
        failures={samples[name]: cause.partition(":")[0] for name, cause in run.failures.items()},
        examples={},
        provenance=run.provenance | {"data": data | {"skipped": skipped}},
    )


def _public(settings: dict[str, Any]) -> dict[str, Any]:
    """Less all that may be a path. A data set's settings may also name patients in any form."""
    reader = settings.get("task.data._target_", "")

    def is_private(key: str, value: Any) -> bool:
        if isinstance(value, list | dict):
            parts = [*value, *value.values()] if isinstance(value, dict) else value
            return any(is_private(key, part) for part in parts)
        if key.startswith("task.data.") and not key.endswith("._target_"):
            return isinstance(value, str) or not reader.startswith("tasks.data.")
        return isinstance(value, str) and (key in PATH_KEYS or _is_path(value))

    return {k: v for k, v in settings.items() if not (_is_path(k) or is_private(k, v))}


def _is_path(text: str) -> bool:
    has_folders = len(PureWindowsPath(text).parts) > 1
    return has_folders or os.path.isfile(text)  # noqa: PTH113 (pathlib raises for a long text)


def _rounded(value: Any) -> Any:
    """Further digits are noise, and would be most of the files' size."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value


def _places(runs: Sequence[Run]) -> str:
    return "; ".join(sorted({f"{run.task.name} ({run.task.model}), {run.study}" for run in runs}))


def _record_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("records/[!.]*.json.xz"))


def _rows_in(folder: Path) -> list[Exported]:
    """The latest export's first."""
    files = sorted(map(_read, _record_files(folder)), key=lambda dated: dated[0], reverse=True)
    return [row for _, rows in files for row in rows]


def _read(path: Path) -> tuple[str, list[Exported]]:
    try:
        with lzma.open(path) as file:
            text = file.read(LARGEST_FILE + 1)
        if len(text) > LARGEST_FILE:
            raise ValueError(f"it unpacks to over {LARGEST_FILE // 2**20} MB")
        content = json.loads(text)
        if content["format"] > FORMAT_VERSION:
            raise ValueError(f"it has format {content['format']}, which needs a newer MuPAX")
        runs = [anonymous(run) for stored in content["runs"] for run in upgraded(stored)]
    except (lzma.LZMAError, EOFError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    return content.get("exported", ""), [Exported(run, content.get("store", "")) for run in runs]
