"""A user's runs against published ones, row by row, and what sets the two apart."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from experiments.analysis.blocks import Block, gather
from experiments.analysis.cells import Row, interval, number, text
from experiments.analysis.intervals import Estimate
from experiments.analysis.table import Section, Table, TableSpec, in_columns, listed
from experiments.store.runs import Run
from experiments.studies import STUDIES

IDENTICAL, AGREES, DIFFERS, UNPUBLISHED = "identical", "agrees", "differs", "not published"
# Published records are rounded to six digits.
SAME = 1e-4
# The samples themselves are compared, and these change no figure.
IGNORED_SETTINGS = ("limit", "method.label", "fair.measures")
_RULE = (
    "A row agrees if your figure lies within the published 95% interval, and differs if it does "
    "not, or if it lacks samples. Where your samples are among the published ones, the published "
    "figure is that of your samples. The intervals leave out the luck of the seed and of training, "
    "so with other weights a few rows of many will differ by chance. Runtimes are not compared."
)
_LAYOUT = listed(
    {
        "Row": text("row"),
        "Measure": text("measure"),
        "Yours": number("yours", 3),
        "Published": interval("published", 3),
        "Verdict": text("verdict"),
    }
)


def verification(yours: Sequence[Run], published: Sequence[Run]) -> Table:
    """Of runs that are both anonymous, so that their samples go by the same names."""
    rows, sections, theirs = [], [], gather(published)
    for name, blocks in gather(yours).items():
        specs = [spec for spec in STUDIES[name].tables if spec.verified] if name in STUDIES else []
        for block in blocks:
            match = _counterpart(block, theirs[name])
            notes = differences(block, match) if match else ["No such results are published."]
            shared = match and _on_samples_of(block, match)
            if own := [row for spec in specs for row in _rows(spec, block, shared)]:
                rows += [row | {"differences": " ".join(notes)} for row in own]
                view = _LAYOUT(pd.DataFrame(own))
                sections.append(Section(f"{name}: {block.caption}", [view], notes))
    leading = ("table", "task", "dataset", "model", "method", "row", "measure", "n", "verdict")
    title = "Your results against the published ones"
    return Table("verify", title, in_columns(rows, leading), sections, [_RULE])


def _counterpart(block: Block, published: Sequence[Block]) -> Block | None:
    """Of the same task and series, and if possible the same model."""
    place = (block.task.name, block.series)
    alike = [other for other in published if (other.task.name, other.series) == place]
    return max(alike, key=lambda other: other.task.model == block.task.model, default=None)


def _on_samples_of(block: Block, published: Block) -> Block:
    if any(_data(block.runs[0], published.runs[0])):
        return published
    wanted = set(block.runs[0].samples)

    def cut(run: Run) -> Run:
        tables = run.records.items()
        records = {name: [row for row in rows if row["sample"] in wanted] for name, rows in tables}
        return dataclasses.replace(run, records=records)

    return Block(map(cut, published.runs))


def _rows(spec: TableSpec, block: Block, published: Block | None) -> Iterator[Row]:
    def key_of(row: Row) -> tuple[Any, ...]:
        return tuple(row[key] for key in spec.keys)

    theirs = {key_of(row): row for row in spec.rows(published)} if published else {}
    for row in spec.rows(block):
        for column in (column for column in spec.verified if column in row):
            measure, other = row.get("measure", column), theirs.get(key_of(row), {})
            known = Estimate(*(other.get(column + end, math.nan) for end in ("", "_low", "_high")))
            if not measure.startswith("seconds"):
                yield {
                    "table": spec.name,
                    **{key: row[key] for key in ("task", "dataset", "model", *spec.keys, "n")},
                    "row": ", ".join(
                        row[key] for key in spec.keys if key != "measure" and row[key]
                    ),
                    "measure": measure,
                    "verdict": _verdict(row[column], known, row.get("failed", 0)),
                    "yours": row[column],
                    **known.columns("published"),
                }


def _verdict(value: float, known: Estimate, failed: int) -> str:
    if math.isnan(known.value):
        return UNPUBLISHED
    if failed:
        return DIFFERS
    if abs(value - known.value) <= SAME:
        return IDENTICAL
    return AGREES if known.low - SAME <= value <= known.high + SAME else DIFFERS


def differences(yours: Block, published: Block) -> list[str]:
    """A sentence for each."""
    found = [*_data(yours.runs[0], published.runs[0])]
    counterparts = {(run.method.name, run.experiment): run for run in published.runs}
    for run in yours.methods:
        if other := counterparts.get((run.method.name, run.experiment)):
            found += _unequal(_conditions(run), _conditions(other))
    lines = list(dict.fromkeys(found))
    return lines or ["The data, samples, settings, weights, versions and processor are the same."]


def _data(yours: Run, published: Run) -> Iterator[str]:
    mine, theirs = (run.provenance.get("data", {}) for run in (yours, published))
    if yours.task.dataset != published.task.dataset:
        yield f"Data set: yours {yours.task.dataset}, published {published.task.dataset}."
    elif mine.get("digest_of") != theirs.get("digest_of"):
        yield "Data: not compared, since one side hashed the files, and the other their arrays."
    elif mine.get("digest") != theirs.get("digest"):
        yield "Data: the files, their preparation or the split differ."


def _conditions(run: Run) -> dict[str, Any]:
    """All else that may move a figure, by its name in a sentence."""
    software, hardware = (run.provenance.get(part, {}) for part in ("software", "hardware"))
    name, costs = run.experiment or run.method.name, run.records.get("cost", [])
    return {
        "Samples": len(run.samples),
        "Weights": run.provenance.get("weights", {}).get("digest"),
        **{
            f"Setting {key}" + (f" of {name}" if key.startswith("method.") else ""): value
            for key, value in run.settings.items()
            if key not in IGNORED_SETTINGS and (run.series or not key.startswith("fair."))
        },
        **{f"Version of {package}": at for package, at in software.get("packages", {}).items()},
        **{part.title(): hardware.get(part) for part in ("processor", "device", "threads")},
        f"Precision of {name}": ", ".join(sorted({str(cost.get("precision")) for cost in costs})),
    }


def _unequal(yours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    """What one side did not record is no known difference."""
    return [
        f"{key}: yours {value}, published {theirs[key]}."
        for key, value in yours.items()
        if theirs.get(key, value) != value
    ]
