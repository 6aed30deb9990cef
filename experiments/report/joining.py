"""Place a user's method among published results, without running the other methods again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.analysis.blocks import Block, gather
from experiments.analysis.cells import MISSING, Row, text, written
from experiments.analysis.statistics import compare, mean_of
from experiments.analysis.table import Section, Table, crossed
from experiments.analysis.writers import print_table, write_table
from experiments.config.extensions import ROOT
from experiments.config.job import Job
from experiments.report.export import read_export
from experiments.report.writing import current_runs, store_with_runs
from experiments.store.runs import Run
from experiments.studies import comparison, comparison_tables
from experiments.studies.comparison_tables import SHORT
from tasks.progress import notify

PUBLISHED_PROFILE = "laptop"
PUBLISHED = ROOT / "results" / PUBLISHED_PROFILE

_NOTE = (
    "Each cell has the place among the methods, and the paired difference from the best other one, "
    "with the wider side of its 95% interval. A star marks a method that a paired test cannot tell "
    "from the best. leaderboard.md has every method's values."
)


def published_runs(folder: Path | None) -> list[Run]:
    """Of the comparison. By default, those that ship with the package."""
    runs = (row.run for row in read_export(folder.expanduser() if folder else PUBLISHED))
    return [run for run in runs if run.study == comparison.STUDY.name]


def write_standing(jobs: Sequence[Job], out_dir: Path, published: Sequence[Run]) -> None:
    """Write the comparison's tables of these jobs' tasks, and print where their methods stand."""
    places = {(j.task.name, j.task.model_name, comparison.series(j), j.task.tuning) for j in jobs}
    own = [
        run
        for run in current_runs(store_with_runs(out_dir).runs())
        if (run.task.name, run.task.model, run.series, "tuning" in run.settings) in places
    ]
    found = [joined(block, published) for block in gather(own)[comparison.STUDY.name]]
    for spec in comparison.STUDY.tables:
        if spec.name in ("comparison", "leaderboard"):
            write_table(spec.table([block for block, _ in found]), out_dir)
    print_table(standing(found, [*dict.fromkeys(job.method_info.name for job in jobs)]))
    notify(f"Written to {out_dir}: comparison and leaderboard, as .csv, .md and .tex")


def joined(own: Block, published: Sequence[Run]) -> tuple[Block, str | None]:
    """The block with the published runs that can share its table, or else why there are none."""
    lead = own.methods[0]
    theirs = [
        run for run in published if (run.task.name, run.series) == (own.task.name, own.series)
    ]
    if not theirs:
        return own, f"nothing is published at {own.series}"
    for what, term in _terms(lead).items():
        theirs = [run for run in theirs if _terms(run)[what] == term]
        if not theirs:
            return own, f"your {what} differ from the published ones"
    labels = {run.method.label for run in own.runs}
    adopted = [_adopted(run, lead, labels) for run in theirs if not own.run(run.method.name)]
    size = min(len(run.samples) for run in (lead, *adopted))
    return Block(_first_samples(run, size) for run in (*own.runs, *adopted)), None


def standing(blocks: Sequence[tuple[Block, str | None]], methods: Sequence[str]) -> Table:
    """One screen: a line for each task."""
    sections = []
    for method in methods:
        rows = [row for block, _ in blocks for row in _places(block, method)]
        if rows:
            lines = {"Task": text("task"), "n": text("n")}
            view = crossed(lines, lambda row: SHORT[row["measure"]], _cell)(pd.DataFrame(rows))
            sections.append(Section(f"{rows[0]['label']}; {blocks[0][0].series}", [view]))
    reasons = {reason: [b.task.name for b, own in blocks if own == reason] for _, reason in blocks}
    notes = [
        f"On {', '.join(tasks)}, {reason}. So only the methods that you have run are compared "
        "there; to run them all, name the profile= and leave out method=."
        for reason, tasks in reasons.items()
        if reason
    ]
    return Table("standing", "The leaderboard", pd.DataFrame(), sections, [_NOTE, *notes])


def _terms(run: Run) -> dict[str, Any]:
    """Unlike a fingerprint, these hold on any processor, and with any version of a library."""
    found, keys = run.provenance, ("seed", "task.chunk", *comparison.STUDY.terms)
    return {
        "data": found["data"]["digest"],
        "weights": [found["weights"]["digest"], *(s["weights"] for s in found.get("seeds", []))],
        f"settings ({', '.join(keys)})": [run.settings.get(key) for key in keys],
    }


def _adopted(run: Run, lead: Run, taken_labels: set[str]) -> Run:
    """An export names samples by their places, which the same data fill in the same order."""
    ours = dict(zip(run.samples, lead.samples, strict=False))
    groups = {row["sample"]: row["group"] for rows in lead.records.values() for row in rows}
    run = _first_samples(run, len(ours))
    records = {
        name: [
            row
            | {
                "sample": ours[row["sample"]],
                "group": groups.get(ours[row["sample"]], row["group"]),
            }
            for row in rows
        ]
        for name, rows in run.records.items()
    }
    label = run.method.label + (" (published)" if run.method.label in taken_labels else "")
    return replace(
        run,
        task=lead.task,
        profile=lead.profile,
        method=replace(run.method, label=label),
        samples=[*ours.values()],
        records=records,
        failures={ours[sample]: cause for sample, cause in run.failures.items()},
    )


def _first_samples(run: Run, count: int) -> Run:
    kept = {*run.samples[:count]}
    return replace(
        run,
        samples=run.samples[:count],
        records={
            name: [r for r in rows if r["sample"] in kept] for name, rows in run.records.items()
        },
        failures={sample: cause for sample, cause in run.failures.items() if sample in kept},
    )


def _places(block: Block, method: str) -> Iterator[Row]:
    for measure in SHORT:
        rows = [
            row for row in comparison_tables.rows(block) if row["measure"] == measure and row["n"]
        ]
        ranked = [row for row in rows if row["role"] != "control" or row["method"] == method]
        if (own := next((row for row in ranked if row["method"] == method), None)) is None:
            continue
        place = 1 + sum(row["value"] > own["value"] for row in ranked)
        row = own | {"place": place, "among": len(ranked)}
        if others := [other for other in ranked if other is not own]:
            best = max(others, key=lambda other: other["value"])["method"]
            mine, theirs = (_records(block, name, measure) for name in (method, best))
            row |= compare(mine, theirs, mean_of("value")).estimate.columns("gap")
        yield row


def _records(block: Block, method: str, measure: str) -> pd.DataFrame:
    (values,) = (comparison_tables.values(r) for r in block.methods if r.method.name == method)
    return values[values["measure"] == measure]


def _cell(row: Row) -> str:
    if row["among"] == 1:
        return f"{written(row['value'])}, alone"
    reach = written(max(row["gap_high"] - row["gap"], row["gap"] - row["gap_low"]))
    gap = written(row["gap"], signed=True) + ("" if reach == MISSING else f" ±{reach}")
    return f"{comparison_tables.star(row)}{row['place']}/{row['among']} {gap}"
