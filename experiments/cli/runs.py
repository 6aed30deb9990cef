"""`mupax runs`: see what a store holds, and take runs out of its tables."""

import json
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from experiments.config.compose import Composer
from experiments.config.overrides import key_of, value_of
from experiments.config.schema import check_name
from experiments.report.blocks import gather
from experiments.report.charts.figures import paper_figures
from experiments.report.tables.formats import print_table
from experiments.report.tables.sweeps import varied
from experiments.report.tables.table import MISSING, Table, View
from experiments.report.writing import (
    ARTEFACTS,
    current_runs,
    sheets,
    store_with_runs,
    write_artefacts,
)
from experiments.store.manifest import write_manifest
from experiments.store.runs import Run
from experiments.store.store import Store
from experiments.studies.sweep import folder_of
from mupax.errors import InputError
from tasks.digests import digest

# These say where the store is. Every other word narrows the choice of runs.
PLACES = ("profile", "out_dir", "data_dir", "cache_dir")


def runs(arguments: Namespace) -> int:
    places = [one for one in arguments.overrides if key_of(one) in PLACES]
    wanted = [one for one in arguments.overrides if one not in places]
    job = Composer().job(places)
    out_dir = job.task.out_dir
    stored = store_with_runs(out_dir).runs()
    profile = [f"profile.name={job.profile}"] if value_of("profile", places) else []
    chosen = _chosen(stored, [*wanted, *profile])
    if arguments.action == "list":
        _show(f"Runs in {out_dir}", chosen)
        return 0
    if not wanted:
        raise InputError("say what to remove, as in method=lime, sweep=NAME or a run's id")

    gone = {run.id for run in chosen}
    for block in (block for study in gather(stored).values() for block in study):
        # The whole input's row has no use without a method beside it.
        if block.methods and all(run.id in gone for run in block.methods):
            gone |= {run.id for run in block.runs}
    chosen = [run for run in stored if run.id in gone]
    left = [run for run in stored if run.id not in gone]
    _show(f"{'Would remove' if arguments.dry_run else 'Removing'} from {out_dir}", chosen)
    maps = _maps_of(chosen, left, Store(out_dir)) if arguments.maps else []
    if arguments.maps:
        print(f"And {len(maps)} maps ({sum(path.stat().st_size for path in maps) / 1e6:.1f} MB).")
    else:
        print("Their maps stay; --maps removes them too.")
    if not arguments.dry_run:
        _remove(chosen, left, maps, out_dir)
    return 0


def _names(run: Run) -> dict[str, str]:
    return {
        "id": digest(run.id)[:8],
        "study": run.study,
        "sweep": run.sweep or MISSING,
        "task": run.task.name,
        "method": run.method.name,
        "experiment": run.experiment or MISSING,
    }


def _facts(run: Run) -> dict[str, str]:
    """All that a run can be chosen by, as it would be typed."""
    return _names(run) | {
        key: value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        for key, value in run.settings.items()
    }


def _chosen(stored: Sequence[Run], wanted: Sequence[str]) -> list[Run]:
    """Every `key=a,b` must fit, and one of the bare names: an id, a sweep or a method."""
    facts = {run.id: _facts(run) for run in stored}
    terms = [([key_of(one)], [one.partition("=")[2]]) for one in wanted if "=" in one]
    if bare := [one for one in wanted if "=" not in one]:
        terms.append((["id", "sweep", "method"], bare))
    chosen = list(stored)
    for keys, values in terms:
        check_name("key", keys[0], {key for one in facts.values() for key in one})
        known = {one.get(key, MISSING) for one in facts.values() for key in keys} - {MISSING}
        names = [name for one in values for name in ([one] if one in known else one.split(","))]
        for name in names:
            check_name(" or ".join(keys), name, known)
        chosen = [run for run in chosen if any(facts[run.id].get(key) in names for key in keys)]
    if not chosen:
        raise InputError(f"no stored run has {' and '.join(wanted)}")
    return chosen


def _show(title: str, shown: Sequence[Run]) -> None:
    ordered = sorted(
        shown, key=lambda run: (run.study, run.sweep or "", run.task.name, run.finished)
    )
    rows = [
        {
            **_names(run),
            "settings": _own_settings(run, shown),
            "model": run.task.model,
            "samples": str(len(run.samples)),
            "failed": str(len(run.failures)),
            "finished (UTC)": run.finished[:16].replace("T", " "),
        }
        for run in ordered
    ]
    print_table(Table("runs", title, (), views=[View("", rows, labels=2)]))


def _own_settings(run: Run, shown: Sequence[Run]) -> str:
    """What tells a run from the others of its sweep."""
    place = (run.sweep, run.task.name, run.method.name)
    alike = [
        one for one in shown if run.sweep and (one.sweep, one.task.name, one.method.name) == place
    ]
    keys = dict.fromkeys([*varied(alike), "seed"] if len(alike) > 1 else [])
    return " ".join(f"{key}={_facts(run).get(key)}" for key in keys) or MISSING


def _maps_of(removed: Sequence[Run], left: Sequence[Run], store: Store) -> list[Path]:
    """Those that no other run uses. Version 0.1.0 stored only a map's method, and not its run."""

    def owners(some: Sequence[Run]) -> set[str | None]:
        return {
            one
            for run in some
            for one in (run.provenance.get("maps"), run.settings.get("method._target_"))
        }

    unused = owners(removed) - owners(left)
    return [
        path for path, facts in store.map_files() if facts.get("owner", facts["method"]) in unused
    ]


def _remove(chosen: Sequence[Run], left: Sequence[Run], maps: list[Path], out_dir: Path) -> None:
    """Delete the runs and all that was written from the store, then write what is left."""
    store, current = Store(out_dir), current_runs([*chosen, *left])
    written = _files(current, out_dir)
    # Tables may also remain from before a later run displaced these.
    if displaced := [run for run in chosen if run not in current]:
        written += _files(current_runs(displaced), out_dir)
    # A sweep's charts change their names as it grows, and each once had a copy in figures/.
    for name in {run.sweep for run in chosen if run.sweep}:
        for path in (out_dir / folder_of(name)).glob("figures/sweep_*"):
            written += [("sweeps", path), ("sweeps", out_dir / "figures" / path.name)]
    artefacts = {artefact for artefact, path in written if path.exists()}
    with store.lock("runs"):
        for run in chosen:
            store.remove_run(run)
    for path in (*maps, *(path for _, path in written), out_dir / "manifest.json"):
        path.unlink(missing_ok=True)
        with suppress(OSError):  # Only an emptied folder goes.
            for folder in path.relative_to(out_dir).parents[:-1]:
                (out_dir / folder).rmdir()
    if left:
        write_artefacts(shown := current_runs(left), store.example, out_dir, artefacts)
        write_manifest(shown, out_dir)


def _files(shown: Sequence[Run], out_dir: Path) -> list[tuple[str, Path]]:
    """The files that these runs fill, each with its artefact."""
    blocks = gather(shown)
    figures = paper_figures(blocks["paper"], Store(out_dir).example)
    charts = [("figures", out_dir / "figures" / chart.name) for chart in figures]
    tables = [("report", out_dir / "claims")]
    for artefact, sheet in sheets(blocks, ARTEFACTS):
        folder = out_dir / sheet.folder
        tables.append((artefact, folder / sheet.table.name))
        charts += [(artefact, folder / "figures" / chart.name) for chart in sheet.charts]
    return [
        ("report", out_dir / "report.html"),
        *((one, Path(f"{stem}.{end}")) for one, stem in tables for end in ("csv", "md", "tex")),
        *((one, Path(f"{stem}.{end}")) for one, stem in charts for end in ("pdf", "png")),
    ]
