"""Each method's maps against the true regions, beside chance, the controls and an oracle."""

from collections.abc import Iterator, Sequence

import pandas as pd

from experiments.report.blocks import Block
from experiments.report.statistics.measures import count, share, spread
from experiments.report.tables.cells import cell, number
from experiments.report.tables.marker_check import check_columns, check_view, checks, counts
from experiments.report.tables.table import Row, Table, View
from experiments.store.runs import Run

MEASURES = {"overlap": "Overlap", "pointing": "Pointing"}
SHADES = ("bright", "dark")
ORACLE = {"method": "oracle", "label": "Oracle (the region)", "role": "reference"}
# These controls never ask the model. Their figures stand in every row.
BESIDE = ("centre", "edges")

_LEADING = (
    "task",
    "dataset",
    "model",
    "method",
    "measure",
    "n",
    "value",
    "value_low",
    "value_high",
)
_MEANING = (
    "Maps explain the true target. Overlap is the share of a map's best positions, as many as the "
    "true region has, that lie in the region. Pointing is whether its best position does. Tied "
    "positions count equally. Brackets are 95% intervals over whole groups (tracks, patients)."
)
_POOLED = (
    "Pooled is the same map averaged over MuPAX's chunks. The pooled oracle is the most that any "
    "map on that grid can score."
)
_FAILED = "THIS SET DOES NOT COUNT: its model failed the check, so the markers are no ground truth."
_ABOUT = {
    "mosaics": (
        "The true region is the quarter that shows the target's class. The model gets each photo "
        "right alone, but can name only one of a mosaic's four, so expect an accuracy near 0.25."
    ),
    "pets": (
        "The regions are outlines that people drew. This measures plausibility, not faithfulness: "
        "a model may rightly look elsewhere."
    ),
}
_UNCHECKED = (
    "Nothing checks that the model uses these regions, so this measures plausibility, not "
    "faithfulness."
)


def truth_table(blocks: Sequence[Block]) -> Table:
    title = "Ground truth: does the map find the true region?"
    table = Table("truth", title, _LEADING, (_MEANING, _POOLED))
    for block in blocks:
        rows = [row for measure in MEASURES for row in _rows(block, measure)]
        table.rows += rows
        if checks(block):
            table.views.append(check_view(block))
        table.views.append(View(block.caption, _cells(rows), _notes(block, rows), "The maps"))
    return table


def _rows(block: Block, measure: str) -> Iterator[Row]:
    """One for each method, and the oracle's."""
    fullest = max(block.methods, key=lambda run: len(run.records.get("oracle", [])))
    shared = {name: spread(_native(block, block.run(name), measure), "value")[0] for name in BESIDE}
    shared |= check_columns(block)
    for run in block.methods:
        about = block.identity(run) | {"role": run.method.role}
        figures = _figures(block, run, "truth", measure)
        yield about | figures | shared | {"failed": len(run.failures)}
    oracle = _figures(block, fullest, "oracle", measure)
    yield block.identity() | ORACLE | oracle | shared | {"failed": 0}


def _native(block: Block, run: Run | None, measure: str, table: str = "truth") -> pd.DataFrame:
    return block.records(run, table, measure=measure, resolution="native")


def _figures(block: Block, run: Run, table: str, measure: str) -> Row:
    native = _native(block, run, measure, table)
    pooled = block.records(run, table, measure=measure, resolution="pooled")
    row = {"measure": measure, "n": count(native), **share(native, "value").columns("value")}
    row |= {"chance": spread(native, "chance")[0]} | share(pooled, "value").columns("pooled")
    for shade in SHADES if "shade" in native else ():
        row |= share(native[native["shade"] == shade], "value").columns(shade)
    return row


def _cells(rows: Sequence[Row]) -> list[dict[str, str]]:
    lines: dict[tuple[str, str], dict[str, str]] = {}
    chance = {"Method": "Chance"}
    for row in rows:
        name, first = MEASURES[row["measure"]], {"Method": row["label"], "n": str(row["n"])}
        line = lines.setdefault((row["method"], row["role"]), first)
        line |= {name: cell(row, "value"), f"{name}, pooled": number(row["pooled"])}
        if row["measure"] == "overlap":
            line |= {f"{name}, {shade}": number(row.get(shade)) for shade in SHADES}
        chance[name] = number(row["chance"])  # The oracle's row is the last, and has all samples.
    return [*lines.values(), chance]


def _notes(block: Block, rows: Sequence[Row]) -> list[str]:
    if not counts(block):
        notes = [_FAILED]
    elif checks(block):
        notes = ["Bright and dark are the markers' shades; half of the samples have each."]
    else:
        notes = [_ABOUT.get(block.task.name, _UNCHECKED)]
    asked, scored = len(block.runs[0].samples), rows[-1]["n"]
    if scored < asked and not all(run.failures for run in block.methods):
        notes.append(f"{asked - scored} of the {asked} samples have no region, and are left out.")
    return [*notes, *block.notes()]
