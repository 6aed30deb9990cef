"""The comparison's tables. Each command shows its part of one long table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from experiments.analysis.blocks import Block
from experiments.analysis.cells import Row, interval, number, significant, text
from experiments.analysis.intervals import ALPHA, estimate
from experiments.analysis.statistics import (
    compare,
    corrected,
    count,
    headline,
    headline_statistic,
    mean,
    mean_of,
    means,
    share,
    spread,
)
from experiments.analysis.table import INTERVALS, Layout, TableSpec, crossed, listed
from experiments.store.runs import Run
from experiments.studies import comparison_charts as charts
from experiments.studies import marker_check

# Higher is better in these, and each method is tested against the best.
RANKED = {
    "overlap": "Overlap",
    "pointing": "Pointing",
    "faithfulness_zero": "Faithfulness, zero fill",
    "faithfulness_road": "Faithfulness, ROAD",
}
HEADINGS = RANKED | {"stability": "Stability", "seconds": "Seconds"}
_SHARES = ("overlap", "pointing", "agreement")
_WHOSE = ["sample", "group"]
_OF_KEPT = ("agreement", "divergence")
_NOTES = (
    "Overlap is the share of a map's best positions, as many as the true region has, that lie in "
    "it; pointing is whether the very best does. Faithfulness is the area under the model's "
    "confidence as the best positions are inserted, less that as they are deleted. Stability is "
    "the rank correlation between two seeds' maps. Higher is better in all.",
    "A star marks the best value, and those that a paired test cannot tell from it (Holm, 5%). "
    "Controls never ask the model. Passes are counted; seconds depend on what else was running.",
    INTERVALS,
)


def values(run: Run) -> pd.DataFrame:
    """Every figure of a run, as `sample, group, measure, value`."""
    wide = [run.table("cost").filter([*_WHOSE, "seconds", "backward_passes"])]
    if len(curves := run.table("curves")):
        areas = curves.pivot_table("area", _WHOSE, ["curve", "fill"], sort=False)
        gaps = areas["insertion"] - areas["deletion"]
        areas.columns = areas.columns.map("_".join)
        wide.append(areas.join(gaps.add_prefix("faithfulness_")).reset_index())
    kept = run.table("kept", mask="predicted target")
    kept = kept if len(kept) else run.table("kept", mask="true target")
    wide.append(kept.rename(columns={"agrees": "agreement"}).filter([*_WHOSE, *_OF_KEPT]))
    long = [table.melt(_WHOSE, var_name="measure") for table in wide if len(table)]
    found = pd.concat([run.table("values"), *long]).reindex(columns=[*_WHOSE, "measure", "value"])
    return found.astype({"value": float}).dropna()


def summary(measure: str, records: pd.DataFrame, column: str) -> Row:
    """The mean of some `values`, with its interval."""
    return (share if measure.startswith(_SHARES) else mean)(records, "value").columns(column)


@lru_cache(maxsize=256)
def rows(block: Block) -> list[Row]:
    """One for each measure and method. The best method comes first, and the controls last."""
    tables = [(run, values(run)) for run in block.methods]
    measured = sorted({name for _, table in tables for name in table["measure"]}) or ["seconds"]
    found: list[Row] = []
    for measure in dict.fromkeys([*(name for name in HEADINGS if name in measured), *measured]):
        own = [(run, table[table["measure"] == measure]) for run, table in tables]
        own = [(run, records) for run, records in own if len(records) or run.failures]
        by_name = {run.method.name: records for run, records in own if len(records)}
        tests = _against_the_best(by_name) if measure in RANKED else {}
        found += [
            _about(block, run)
            | {"measure": measure, "n": count(records)}
            | summary(measure, records, "value")
            | tests.get(run.method.name, {})
            for run, records in own
        ]
    leading = (row for row in found if row["measure"] == found[0]["measure"] and row["n"])
    first = {row["method"]: row["value"] for row in leading}
    return sorted(
        found, key=lambda row: (row["role"] == "control", -first.get(row["method"], -math.inf))
    )


def _about(block: Block, run: Run) -> Row:
    passes = spread(run.table("cost"), "forward_passes")[0]
    facts = {"role": run.method.role, "budget": block.series, "failed": len(run.failures)}
    return block.about(run) | {"passes": np.round(passes)} | facts


def _against_the_best(measured: dict[str, pd.DataFrame]) -> dict[str, Row]:
    """A sample that a method failed on counts as the worst here, as it may be a hard one."""
    everything = pd.concat(measured, names=["method"]).reset_index()
    wide = everything.pivot_table("value", _WHOSE, "method", sort=False)
    wide = wide.fillna(everything["value"].min())
    records = {name: wide[name].rename("value").reset_index() for name in measured}
    best = wide.mean().idxmax()
    others = [name for name in records if name != best]
    if len(others) * 2 / 2 ** records[best]["group"].nunique() >= ALPHA:
        return {}  # Even a method that lost on every sample would get a star.
    gaps = corrected([compare(records[name], records[best], mean_of("value")) for name in others])
    return {best: {"among_best": True}} | {
        name: {"among_best": gap.p >= ALPHA, "p_holm": gap.p} | gap.estimate.columns("from_best")
        for name, gap in zip(others, gaps, strict=True)
    }


def _label(row: Row) -> str:
    return row["label"] + (" (control)" if row["role"] == "control" else "")


def _cell(row: Row) -> str:
    if row["measure"] == "seconds":
        return number("value", max(2, significant(row["value"])))(row)
    return star(row) + interval("value")(row)


def star(row: Row) -> str:
    return "* " if row.get("among_best") is True else ""


def _notes(block: Block) -> list[str]:
    sizes = {row["measure"]: row["n"] for row in rows(block) if not row["failed"]}
    most = max(sizes.values(), default=0)
    fewer = [f"{name} on {n}" for name, n in sizes.items() if name in HEADINGS and n < most]
    notes = ["; ".join([f"Measured on {most} samples", *fewer]) + "."]
    if sizes.keys() & RANKED and not any("among_best" in row for row in rows(block)):
        notes.append("That is too few to tell methods apart, so none has a star.")
    if chance := [row["value"] for row in rows(block) if row["measure"] == "chance" and row["n"]]:
        notes.append(f"By chance, overlap and pointing are {chance[0]:.2f}.")
    if marker_check.has_failed(block):
        notes.append("THIS SET DOES NOT COUNT: its model failed the check of its markers.")
    return [" ".join(notes), *block.notes()]


def curve_rows(block: Block) -> Iterator[Row]:
    for run in block.methods:
        curves = run.table("curves")
        for (curve, fill), own in curves.groupby(["curve", "fill"]) if len(curves) else ():
            shares = own["shares"].iloc[0]
            tally = means(own["group"].to_numpy(), np.stack(own["values"]), [*map(str, shares)])
            about = block.about(run) | {"budget": block.series, "curve": curve, "fill": fill}
            for fraction, point in zip(shares, estimate(tally).values(), strict=True):
                yield about | {"fraction": fraction, "n": count(own)} | point.columns("confidence")


def kept_rows(block: Block) -> Iterator[Row]:
    name, statistic = headline(block.task), headline_statistic(block.task)
    for run in block.methods:
        kept = run.table("kept")
        for (mask, keep), own in kept.groupby(["mask", "keep"]) if len(kept) else ():
            yield {
                **block.about(run),
                **{"budget": block.series, "mask": mask, "keep": keep, "n": count(own)},
                **estimate(statistic(own))[name].columns(name),
                **{"agreement": own["agrees"].mean(), "hit": own["hit"].mean()},
                "divergence": own["divergence"].astype(float).mean()
                if "divergence" in own
                else None,
            }


def _side_by_side(headings: Sequence[str]) -> Layout:
    return crossed(
        {"Method": _label, "Passes": number("passes", 0)},
        lambda row: HEADINGS[row["measure"]],
        _cell,
        where=f"measure in {[*headings]}",
    )


def _part(name: str, commands: Sequence[str], needs: str, *headings: str) -> TableSpec:
    """The table of some commands: their measures, on the blocks that have the one it `needs`."""

    def own_rows(block: Block) -> list[Row]:
        own = [row for row in rows(block) if row["measure"] in headings]
        return own if any(row["measure"].startswith(needs) for row in own) else []

    return TableSpec(
        name,
        "Which method to trust",
        own_rows,
        [_side_by_side(headings)],
        notes=_NOTES,
        block_notes=_notes,
        leading=_LEADING,
        commands=commands,
        in_report=False,
    )


_LEADING = ("task", "model", "method", "passes", "measure", "n", "value", "value_low", "value_high")
_FAITHFULNESS = ("faithfulness_zero", "faithfulness_road", "stability")
# Without intervals, to fit one column of a paper.
SHORT = {"overlap": "Overlap", "faithfulness_zero": "Faith. zero", "faithfulness_road": "ROAD"}
_COMPACT = crossed(
    {"Method": _label, "Passes": number("passes", 0)},
    lambda row: SHORT[row["measure"]],
    lambda row: star(row) + number("value")(row),
    where=f"measure in {[*SHORT]}",
)
_COMPACT_NOTE = (
    "Overlap with the true region, and insertion less deletion under the zero fill and under ROAD. "
    "Higher is better. A paired test cannot tell a starred value from the best (Holm, 5%)."
)
_KEPT_COLUMNS = {
    "Method": text("label"),
    "Mask": text("mask"),
    "n": text("n"),
    "Macro F1": interval("macro_f1"),
    "Error": interval("error"),
    "Agreement": number("agreement"),
    "Gives its target": number("hit"),
    "Divergence": number("divergence"),
}
TABLES = [
    TableSpec(
        "comparison",
        "Which method to trust",
        rows,
        [
            _side_by_side([*HEADINGS]),
            crossed(
                {"Method": _label},
                lambda row: row["measure"].replace("_", " "),
                number("value"),
                topic="Further measures",
                where=f"measure not in {[*HEADINGS]}",
                is_detail=True,
            ),
        ],
        charts=lambda block, frame: charts.dots(block, frame, RANKED),
        overview=lambda frame: charts.against_passes(frame, RANKED),
        notes=_NOTES,
        block_notes=_notes,
        leading=_LEADING,
        commands=["comparison"],
        keys=("method", "measure"),
        verified=["value"],
    ),
    replace(
        _part("leaderboard", ["leaderboard"], "", *HEADINGS),
        layouts=[_COMPACT],
        notes=[_COMPACT_NOTE],
    ),
    _part("truth", ["truth"], "overlap", "overlap", "pointing"),
    _part("fair", ["fair", "faithfulness"], "faithfulness", *_FAITHFULNESS),
    _part("timing", ["timing"], "seconds", "seconds"),
    TableSpec("curves", "Insertion and deletion", curve_rows, charts=charts.curves, notes=()),
    TableSpec(
        "kept_curves",
        "The prediction from the best positions, of which all methods keep the same share",
        kept_rows,
        [listed(_KEPT_COLUMNS, where="mask.str.contains('target')", is_detail=True)],
        notes=("Agreement and divergence are with the prediction on the whole input.", INTERVALS),
        block_notes=lambda block: (),
    ),
]
