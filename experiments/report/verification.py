"""A user's runs against published ones, row by row, and what sets the two apart."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from experiments.config.recipe import Recipe
from experiments.report.blocks import Block, gather
from experiments.report.leaderboard.contests import COST
from experiments.report.leaderboard.table import leaderboard_table
from experiments.report.statistics.intervals import Estimate
from experiments.report.statistics.measures import headline
from experiments.report.tables.cells import estimate_in, interval, number
from experiments.report.tables.table import Row, Table, View
from experiments.store.runs import Run
from experiments.studies import STUDIES
from experiments.studies.study import Tabulate

IDENTICAL, AGREES, DIFFERS, UNPUBLISHED = "identical", "agrees", "differs", "not published"
# Published records are rounded to six digits.
SAME = 1e-4

_ROW_KEYS = ("method", "experiment", "landmark", "target", "test", "resolution")
# Besides the task's own measure. A `value` is of the measure that its row names.
_COMPARED = (
    "deletion_zero",
    "insertion_zero",
    "steering",
    "faithfulness",
    "divergence",
    "excess",
    "value",
)
_LEADING = ("table", "task", "dataset", "model", *_ROW_KEYS, "measure", "n", "verdict")
_RULE = (
    "A row agrees if your figure lies within the published 95% interval, and differs if it does "
    "not, or if it lacks samples. Where your samples are among the published ones, the published "
    "figure is that of your samples. The intervals leave out the luck of the seed and of training, "
    "so with other weights a few rows of many will differ by chance. Runtimes are not compared, "
    "nor are ranks, which depend on the other methods that ran."
)
# The samples themselves are compared, and a label changes no figure.
IGNORED_SETTINGS = ("limit", "method.label")
# What a config leaves out.
_DEFAULTS = {"method.layout": "auto"} | {
    f"task.train.{k}": list(v) if isinstance(v, tuple) else v for k, v in vars(Recipe()).items()
}


def verification(yours: Sequence[Run], published: Sequence[Run]) -> Table:
    """A block is matched by its task, and if possible by its model."""
    table = Table("verify", "Your results against the published ones", _LEADING, (_RULE,))
    own, theirs = gather(yours), gather(published)
    for study in STUDIES:
        for block in own[study]:
            match = _counterpart(block, theirs[study])
            notes = differences(block, match) if match else ["No such results are published."]
            shared = match and _on_samples_of(block, match)
            makers = [*STUDIES[study].verified(block), _ranked_values]
            rows = [row for make in makers for row in _rows(make, block, shared)]
            if not rows:
                continue
            table.rows += [row | {"differences": " ".join(notes)} for row in rows]
            cells = [_cells(row) for row in rows]
            table.views.append(View(block.caption, cells, notes, f"Study: {study}", labels=2))
    return table


def summary(table: Table) -> str:
    counts = Counter(row["verdict"] for row in table.rows)
    parts = ", ".join(
        f"{name}: {counts[name]}" for name in (IDENTICAL, AGREES, DIFFERS, UNPUBLISHED)
    )
    return f"{len(table.rows)} figures; {parts}."


def _ranked_values(blocks: Sequence[Block]) -> Table:
    study = blocks[0].runs[0].study
    table = leaderboard_table({} if study == COST.study else {study: blocks})
    # Failures are in these values already, and one may be a map for which none is defined.
    table.rows = [row | {"failed": 0} for row in table.rows if row["n"]]
    return table


def _counterpart(block: Block, published: Sequence[Block]) -> Block | None:
    alike = (one for one in published if one.task.name == block.task.name)
    return max(alike, key=lambda one: one.task.model == block.task.model, default=None)


def _on_samples_of(block: Block, published: Block) -> Block:
    wanted = set(block.runs[0].samples)
    if not wanted < set(published.runs[0].samples):
        return published
    runs = []
    for run in published.runs:
        tables = run.records.items()
        records = {name: [r for r in rows if r["sample"] in wanted] for name, rows in tables}
        runs.append(dataclasses.replace(run, records=records))
    return Block(runs, published.slug)


def _rows(make: Tabulate, block: Block, published: Block | None) -> Iterator[Row]:
    table = make([block])
    theirs = {_key(row): row for row in make([published]).rows} if published else {}
    for row in table.rows:
        about = {"table": table.name} | {key: row[key] for key in _LEADING if key in row}
        for measure in (headline(block.task), *_COMPARED):
            if measure in row:
                known = estimate_in(theirs.get(_key(row), {}), measure)
                yield {
                    **about,
                    "measure": row["measure"] if measure == "value" else measure,
                    "verdict": _verdict(row[measure], known, row.get("failed", 0)),
                    "yours": row[measure],
                    **known.columns("published"),
                }


def _key(row: Row) -> tuple[Any, ...]:
    return tuple(row.get(key) for key in (*_ROW_KEYS, "measure"))


def _verdict(value: float, known: Estimate, failed: int) -> str:
    if math.isnan(known.value):
        return UNPUBLISHED
    if failed:
        return DIFFERS
    if abs(value - known.value) <= SAME:
        return IDENTICAL
    return AGREES if known.low - SAME <= value <= known.high + SAME else DIFFERS


def _cells(row: Row) -> dict[str, str]:
    keys: Sequence[str] = _ROW_KEYS[1:] if row.get("experiment") else _ROW_KEYS
    keys = ("table", *keys) if row["table"] == "leaderboard" else keys
    return {
        "Row": ", ".join(str(row[key]) for key in keys if row.get(key)),
        "Measure": row["measure"],
        "Yours": number(row["yours"], 3),
        "Published": interval(estimate_in(row, "published"), 3),
        "Verdict": row["verdict"],
    }


def differences(yours: Block, published: Block) -> list[str]:
    """A sentence for each. A method's own settings are named with the method."""
    found = [*_data(yours.runs[0], published.runs[0])]
    counterparts = {(run.method.name, run.experiment): run for run in published.runs}
    for run in yours.methods:
        if other := counterparts.get((run.method.name, run.experiment)):
            found += [*_settings(run, other), *_machine(run, other)]
    lines = list(dict.fromkeys(found))
    return lines or ["The data, samples, settings, weights, versions and processor are the same."]


def _data(yours: Run, published: Run) -> Iterator[str]:
    def digests_differ(part: str, key: str = "digest") -> bool:
        mine, theirs = (run.provenance.get(part, {}).get(key) for run in (yours, published))
        return mine != theirs

    if yours.task.dataset != published.task.dataset:
        yield _line("Data set", yours.task.dataset, published.task.dataset)
    elif digests_differ("data", "digest_of"):
        yield "Data: not compared, since version 0.1.0 hashed the files and not their arrays."
    elif digests_differ("data"):
        yield "Data: the files, their preparation or the split differ."
    if yours.samples != published.samples:
        shared = len(set(yours.samples) & set(published.samples))
        yield (
            f"Samples: {shared} of your {len(yours.samples)} are among the "
            f"{len(published.samples)} published."
        )
    if digests_differ("weights"):
        yield "Weights: they differ, as they do when another processor or thread count trains them."


def _settings(yours: Run, published: Run) -> Iterator[str]:
    name = yours.experiment or yours.method.name
    for key, *values in _unequal(_DEFAULTS | yours.settings, _DEFAULTS | published.settings):
        if key not in IGNORED_SETTINGS:
            whose = f" of {name}" if key.startswith("method.") else ""
            yield _line(f"Setting {key}{whose}", *values)


def _machine(yours: Run, published: Run) -> Iterator[str]:
    for key, *values in _unequal(_conditions(yours), _conditions(published)):
        if None not in values:  # What one side did not record is no known difference.
            yield _line(key, *values)


def _conditions(run: Run) -> dict[str, Any]:
    software, hardware = (run.provenance.get(part, {}) for part in ("software", "hardware"))
    used = {record.get("precision") for record in run.records.get("cost", [])}
    return {
        **{f"Version of {name}": at for name, at in software.get("packages", {}).items()},
        **{name.title(): hardware.get(name) for name in ("processor", "device", "threads")},
        f"Precision used by {run.method.name}": ", ".join(sorted(map(str, used))),
    }


def _unequal(yours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[tuple[str, Any, Any]]:
    pairs = ((key, yours.get(key), theirs.get(key)) for key in sorted({*yours, *theirs}))
    return [pair for pair in pairs if pair[1] != pair[2]]


def _line(what: str, yours: Any, published: Any) -> str:
    return f"{what}: yours {yours}, published {published}."
