"""The fair protocol's tables: equal kept fractions, and equal passes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product

import pandas as pd

from experiments.report.blocks import Block
from experiments.report.faithfulness import FILLS, faithfulness
from experiments.report.statistics.measures import (
    cost_columns,
    count,
    headline,
    headline_label,
    mean,
    outcome_columns,
)
from experiments.report.tables.cells import cell, number, percent, runtime
from experiments.report.tables.table import (
    CLASSIFICATION,
    INTERVALS,
    LEADING,
    MISSING,
    Row,
    Table,
    View,
)
from experiments.store.runs import RESOLUTIONS

CURVES = tuple(product(("deletion", "insertion"), FILLS))
FILL_NAMES = {"zero": "zero", "blur": "blur", "road": "ROAD"}
QUALITIES = {"faithfulness": "Faithfulness", "divergence": "Divergence"}
CHECKS = {
    "stability": "Stability",
    "randomisation": "Random model",
    "input_correlation": "Input correlation",
    "localisation": "Localisation",
}
# What a map in random order scores. For all else, the random controls show it.
_CHANCE = dict.fromkeys(("faithfulness", "stability", "randomisation", "input_correlation"), 0.0)
_LEADING = (*LEADING, *CLASSIFICATION, "resolution")
TIMED_APART = (
    "Each method was timed in its own run, perhaps on another machine, so compare their costs by "
    "the timing study."
)
_TERMS = (
    "Maps explain the predicted target, so no method sees the truth, and every mask keeps the same "
    "fraction. Each figure is of the map as it comes (native). Pooled, beside it, is of the map's "
    "mean over each of MuPAX's chunks, which cannot change MuPAX's. Faithfulness is the insertion "
    "area less the deletion area, averaged over the fills (high is good). Divergence (in nats; low "
    "is good) and agreement are with the prediction on the whole input. Where there is no row for "
    "chance, the random controls show it. On landmarks, areas and checks cover one landmark per "
    "image. Where targets share passes, the cost is that of the one call that serves them all. "
    f"{TIMED_APART}"
)
_CHECKS = (
    "Stability is the rank correlation between two seeds' maps (high is good); random model, that "
    "with the map of a re-initialised model (near 0 is good; a control never asks the model, and "
    "so scores 1). Localisation is the share of the map's top positions that lie in the "
    "true region."
)
_OWN_BUDGETS = (
    "Occlusion needs one pass per chunk, whatever the budget. MuPAX with the command's defaults "
    "keeps its own number of masks."
)


def fair_table(blocks: Sequence[Block]) -> Table:
    return _filled(Table("fair", "The fair protocol", _LEADING, (_TERMS, _CHECKS)), blocks)


def budget_table(blocks: Sequence[Block]) -> Table:
    title = "Black-box methods at equal budgets"
    return _filled(Table("budget", title, _LEADING, (_OWN_BUDGETS, _TERMS)), blocks)


def map_columns(records_of: Callable[..., pd.DataFrame], checks: bool) -> Row:
    curves = records_of("curves")
    columns = mean(faithfulness(curves), "faithfulness").columns("faithfulness")
    for curve, fill in CURVES:
        records = records_of("curves", curve=curve, fill=fill)
        columns |= mean(records, "area").columns(f"{curve}_{fill}") | {"curves_n": count(curves)}
    if checks:
        for metric in CHECKS:
            found = defined(records_of("checks", metric=metric), "value")
            columns |= mean(found, "value").columns(metric) | {f"{metric}_n": count(found)}
        chances = records_of("checks", metric="localisation_chance")
        columns["localisation_chance"] = mean(chances, "value").value
    return columns


def divergence_columns(equal: pd.DataFrame) -> Row:
    return mean(defined(equal, "divergence"), "divergence").columns("divergence")


def defined(records: pd.DataFrame, column: str) -> pd.DataFrame:
    """Those that have a value there. Older stores lack some columns altogether."""
    return records[records[column].notna()] if column in records else pd.DataFrame()


def predicted_rows(rows: Sequence[Row], resolution: str) -> list[Row]:
    return [r for r in rows if r["target"] == "predicted" and r["resolution"] == resolution]


def _filled(table: Table, blocks: Sequence[Block]) -> Table:
    table.notes = (*table.notes, INTERVALS)
    for block in blocks:
        rows = _rows(block)
        table.rows += rows
        table.views += _views(block, rows)
    return table


def _rows(block: Block) -> list[Row]:
    rows = []
    for run in block.runs:
        about = block.identity(run) | {"failed": len(run.failures)}
        if run.method.role == "reference":
            whole = outcome_columns(block.task, block.records(run, "masked"))
            rows.append(about | {"target": "true"} | whole)
            continue
        for target in block.targets(run, "equal"):
            costs = cost_columns(block.records(run, "cost", target=target))
            for resolution in RESOLUTIONS:
                terms = {"target": target, "resolution": resolution}
                records = block.records(run, "equal", **terms)
                row = about | terms | outcome_columns(block.task, records) | costs
                row |= mean(records, "agrees").columns("agreement") | divergence_columns(records)
                if target == "predicted":
                    of_map = partial(block.records, run, resolution=resolution)
                    row |= map_columns(of_map, checks="checks" in run.records)
                rows.append(row)
    return rows


def _views(block: Block, rows: Sequence[Row]) -> list[View]:
    """Less those that have no figures."""

    def view(topic: str, counted: str, measures: Mapping[str, str]) -> View | None:
        cells = _side_by_side(rows, counted, measures)
        return View(block.caption, cells, topic=topic) if cells else None

    def checks(*names: str) -> dict[str, str]:
        return {name: CHECKS[name] for name in names}

    measure, label = headline(block.task), headline_label(block.task)
    references = [
        {"Method": row["label"], "n": str(row["n"]), label: cell(row, measure)}
        for row in rows
        if "resolution" not in row
    ]
    kept = _side_by_side(rows, "n", {measure: label, "agreement": "Agreement"}, always=True)
    for cells, row in zip(kept, predicted_rows(rows, "native"), strict=True):
        passes = (number(row[f"{way}_passes"], 0) for way in ("forward", "backward"))
        cells |= {"Passes fwd/back": "/".join(passes), "Seconds ± SD": runtime(row)}
    keeping = f"Keeping {percent(block.task.keep)} of the input"
    views = [
        view("Faithfulness and divergence", "n", QUALITIES),
        View(block.caption, references + kept, block.notes(), keeping),
        *(
            view(
                f"Areas under the curves, {name} fill",
                "curves_n",
                {f"deletion_{fill}": "Deletion", f"insertion_{fill}": "Insertion"},
            )
            for fill, name in FILL_NAMES.items()
        ),
        view("Another seed, another model", "stability_n", checks("stability", "randomisation")),
        view("The map and the input", "n", checks("input_correlation", "localisation")),
    ]
    return [one for one in views if one]


def _side_by_side(
    rows: Sequence[Row], counted: str, measures: Mapping[str, str], always: bool = False
) -> list[dict[str, str]]:
    """Each measure of the native map, then of the pooled one; and below them, chance."""
    natives, pooled = (predicted_rows(rows, resolution) for resolution in RESOLUTIONS)
    shown = [name for name in measures if any(cell(row, name) != MISSING for row in natives)]
    if not shown and not always:
        return []
    lines = []
    for pair in zip(natives, pooled, strict=True):
        n = pair[0].get(counted, 0)
        lines.append({"Method": pair[0]["label"], "n": str(n)})
        for name, (row, ending) in product(shown, zip(pair, ("", ", pooled"), strict=True)):
            own = row.get(f"{name}_n", n)
            fewer = f" (n = {own})" if own not in (0, n) else ""
            lines[-1][measures[name] + ending] = cell(row, name) + fewer
    fullest = max(natives, key=lambda row: row.get("localisation_n", 0), default={})
    chance = _CHANCE | {"localisation": fullest.get("localisation_chance")}
    levels = {
        measures[name] + ending: number(chance[name])
        for name, ending in product(shown, ("", ", pooled"))
        if pd.notna(chance.get(name))
    }
    return [*lines, {"Method": "Chance"} | levels] if levels else lines
