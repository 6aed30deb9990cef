"""`mupax runs`: see what a store holds, and take runs out of its tables."""

import json
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from experiments.analysis.blocks import gather
from experiments.analysis.cells import MISSING, text
from experiments.analysis.table import Section, Table, listed
from experiments.analysis.writers import print_table
from experiments.config.compose import Composer
from experiments.config.overrides import key_of, value_of
from experiments.config.schema import check_name
from experiments.report.writing import (
    current_runs,
    named_charts,
    outputs,
    store_with_runs,
    write_results,
)
from experiments.store.runs import SWEEP, Run
from experiments.store.store import Store
from experiments.studies.sweep import varied
from mupax.errors import InputError
from tasks.digests import digest

# These say where the store is. Every other word narrows the choice of runs.
PLACES = ("profile", "out_dir", "data_dir", "cache_dir")


def runs(arguments: Namespace) -> int:
    places = [word for word in arguments.overrides if key_of(word) in PLACES]
    wanted = [word for word in arguments.overrides if word not in places]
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
        "sweep": run.series if run.study == SWEEP else MISSING,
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
    terms = [([key_of(word)], [word.partition("=")[2]]) for word in wanted if "=" in word]
    if bare := [word for word in wanted if "=" not in word]:
        terms.append((["id", "sweep", "method"], bare))
    chosen = list(stored)
    for keys, values in terms:
        check_name("key", keys[0], {key for own in facts.values() for key in own})
        known = {own.get(key, MISSING) for own in facts.values() for key in keys} - {MISSING}
        names = [name for v in values for name in ([v] if v in known else v.split(","))]
        for name in names:
            check_name(" or ".join(keys), name, known)
        chosen = [run for run in chosen if any(facts[run.id].get(key) in names for key in keys)]
    if not chosen:
        raise InputError(f"no stored run has {' and '.join(wanted)}")
    return chosen


def _show(title: str, shown: Sequence[Run]) -> None:
    ordered = sorted(shown, key=lambda run: (run.study, run.series, run.task.name, run.finished))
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
    frame = pd.DataFrame(rows)
    view = listed({name: text(name) for name in frame})(frame)
    print_table(Table("runs", title, frame, [Section("", [view])]))


def _own_settings(run: Run, shown: Sequence[Run]) -> str:
    """What tells a run from others of its method and task."""
    if run.study != SWEEP:
        return run.series or MISSING
    place = (run.series, run.task.name, run.method.name)
    alike = [
        other for other in shown if (other.series, other.task.name, other.method.name) == place
    ]
    keys = dict.fromkeys([*varied(alike), "seed"] if len(alike) > 1 else [])
    return " ".join(f"{key}={_facts(run).get(key)}" for key in keys) or MISSING


def _maps_of(removed: Sequence[Run], left: Sequence[Run], store: Store) -> list[Path]:
    """Those that no other run uses."""
    unused = {run.provenance.get("maps") for run in removed}
    unused -= {run.provenance.get("maps") for run in left}
    return [path for path, owner in store.map_files() if owner in unused]


def _remove(chosen: Sequence[Run], left: Sequence[Run], maps: list[Path], out_dir: Path) -> None:
    """Delete the runs and all that was written from the store, then write what is left."""
    store, current = Store(out_dir), current_runs([*chosen, *left])
    written = _files(current, store, out_dir)
    # Tables may also remain from before a later run displaced these.
    if displaced := [run for run in chosen if run not in current]:
        written += _files(current_runs(displaced), store, out_dir)
    with store.lock("runs"):
        store.remove_runs({run.id for run in chosen})
    for path in (*maps, *written):
        path.unlink(missing_ok=True)
        with suppress(OSError):  # Only an emptied folder goes.
            for folder in path.relative_to(out_dir).parents[:-1]:
                (out_dir / folder).rmdir()
    if left:
        write_results(out_dir, "report")


def _files(shown: Sequence[Run], store: Store, out_dir: Path) -> list[Path]:
    """Those that these runs fill."""
    paths, taken = [out_dir / "report.html", out_dir / "manifest.json"], Counter[Path]()
    for table, _, _, folder in outputs(gather(shown, store.example), ["report"]):
        paths += [out_dir / folder / f"{table.name}.{end}" for end in ("csv", "md", "tex")]
        for stem, _, _ in named_charts(table, out_dir / folder, taken):
            paths += [Path(f"{stem}.{end}") for end in ("pdf", "png")]
    return paths
