"""Table 2: radial error under each landmark's mask."""

from collections.abc import Sequence

import pandas as pd

from experiments.report import paper
from experiments.report.blocks import Block
from experiments.report.statistics.measures import cost_columns, outcome_columns, spread
from experiments.report.tables.cells import (
    cell,
    method_label,
    number,
    percent,
    plus_minus,
    row_label,
    runtime,
)
from experiments.report.tables.seeds import seed_cell, seed_columns, seed_notes
from experiments.report.tables.table import (
    INTERVALS,
    MISSING,
    TRUE_TARGET,
    Row,
    Table,
    View,
    with_paper_note,
)
from experiments.store.runs import Run

OVERALL = "Overall"
_ERRORS = ("error", "error_original")
_LEADING = (
    *("task", "dataset", "model", "method", "target", "landmark", "n", "kept"),
    *("error", "error_sd", "error_original", "error_original_sd", "runtime_mean", "runtime_sd"),
)
_UNITS = (
    "Errors are in pixels of the model's input, or of the original image where it says so; the "
    "paper does not say which it uses. An overall SD is that of the landmarks' means. Seconds are "
    "for all landmarks of an image."
)


def table2(blocks: Sequence[Block]) -> Table:
    title = "Table 2. Landmark error on masked inputs"
    table = Table("table2", title, _LEADING, (TRUE_TARGET, _UNITS, INTERVALS))
    for block in blocks:
        columns = [_rows(block, run, target) for run in block.runs for target in block.targets(run)]
        table.rows += [row for rows in columns for row in rows]
        landmarks = list(zip(*columns, strict=True))
        topics = {
            "By landmark: mean ± SD in input pixels (share kept)": _input_cells,
            "By landmark: mean ± SD in original pixels": _original_cells,
        }
        if any(row["in_paper"] for row in landmarks[-1]):
            topics["By landmark: the paper's figures, from its own data and model"] = _paper_cells
        for topic, cells in topics.items():
            table.views.append(View(block.caption, list(map(cells, landmarks)), topic=topic))
        overall = [_overall_cells(row) for row in landmarks[-1]]
        notes = [*block.notes(), *seed_notes(block)]
        table.views.append(View(block.caption, overall, notes, OVERALL))
    return with_paper_note(table)


def _rows(block: Block, run: Run, target: str) -> list[Row]:
    """A row for each landmark, then the overall one."""

    def row(landmark: str, records: pd.DataFrame, scatter: pd.DataFrame) -> Row:
        printed = paper.landmark_error(block.task.name, run.method.name, landmark)
        return {
            **block.identity(run),
            "target": target,
            "landmark": landmark,
            **outcome_columns(block.task, records),
            **{f"{name}_sd": spread(scatter, name)[1] for name in _ERRORS},
            "failed": len(run.failures),
            "in_paper": printed is not None,
            "paper_error": printed and printed.mean,
            "paper_error_sd": printed and printed.sd,
            "paper_kept": printed and printed.kept,
        }

    rows = []
    for part, name in enumerate(block.task.names):
        records = block.records(run, "masked", target=target, part=part)
        rows.append(row(name, records, records))
    records = block.records(run, "masked", target=target)
    overall = row(OVERALL, records, pd.DataFrame(rows)) | seed_columns(block, records)
    overall |= cost_columns(block.records(run, "cost", target=target))
    return [*rows, overall | block.context(run)]


def _error_and_share(row: Row, prefix: str, digits: int) -> str:
    error, sd, kept = (row[prefix + name] for name in ("error", "error_sd", "kept"))
    return plus_minus(error, sd, digits) + (f" ({percent(kept)})" if kept and kept < 1 else "")


def _input_cells(rows: Sequence[Row]) -> dict[str, str]:
    cells = {method_label(row): _error_and_share(row, "", 1) for row in rows}
    return {"Landmark": rows[0]["landmark"]} | cells


def _paper_cells(rows: Sequence[Row]) -> dict[str, str]:
    cells = {f"Paper: {row['label']}": _error_and_share(row, "paper_", 2) for row in rows}
    return {"Landmark": rows[0]["landmark"]} | cells


def _original_cells(rows: Sequence[Row]) -> dict[str, str]:
    return {"Landmark": rows[0]["landmark"]} | {
        method_label(row): plus_minus(row["error_original"], row["error_original_sd"], 1)
        for row in rows
    }


def _overall_cells(row: Row) -> dict[str, str]:
    return {
        "Method": row_label(row),
        "n": str(row["n"]),
        "Kept": MISSING if row["method"] == "mean_position" else percent(row["kept"]),
        "Error": cell(row, "error"),
        "By seed": seed_cell(row),
        "SD": number(row["error_sd"]),
        "Paper error": plus_minus(row["paper_error"], row["paper_error_sd"]),
        "Paper kept": percent(row["paper_kept"]),
        "Seconds ± SD": runtime(row),
        "Paper seconds": plus_minus(row["paper_runtime_mean"], row["paper_runtime_sd"]),
    }
