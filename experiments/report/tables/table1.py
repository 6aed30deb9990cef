"""Table 1: classifying again under each method's mask, overall and by class."""

from collections.abc import Sequence

from experiments.report import paper
from experiments.report.blocks import Block
from experiments.report.statistics.measures import class_f1, cost_columns, outcome_columns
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
    CLASSIFICATION,
    INTERVALS,
    LEADING,
    TRUE_TARGET,
    Row,
    Table,
    View,
    with_paper_note,
)
from experiments.store.runs import Run

MOST_CLASSES = 100  # Beyond this, a class with no test sample gets no row.


def table1(blocks: Sequence[Block]) -> Table:
    notes = (TRUE_TARGET, "Precision and recall are macro averages.", INTERVALS)
    title = "Table 1. Classification of masked inputs"
    table = Table("table1", title, (*LEADING, *CLASSIFICATION), notes)
    for block in blocks:
        rows = [_row(block, run, target) for run in block.runs for target in block.targets(run)]
        table.rows += rows
        cells = [_cells(row) for row in rows]
        table.views.append(View(block.caption, cells, [*block.notes(), *seed_notes(block)]))
    return with_paper_note(table)


def class_table(blocks: Sequence[Block]) -> Table:
    leading = ("task", "dataset", "model", "method", "target", "class", "n", "f1")
    table = Table("classes", "F1 by class. Masks as in Table 1", leading)
    for block in blocks:
        names = block.task.names
        cells = [{"Class": name} for name in names]
        for run in block.runs:
            for target in block.targets(run):
                records = block.records(run, "masked", target=target)
                labels = list(records.get("label", []))
                for index, f1 in enumerate(class_f1(records, len(names))):
                    if len(names) > MOST_CLASSES and index not in labels:
                        continue
                    row = block.identity(run) | {"target": target, "class": names[index]}
                    table.rows.append(row | {"n": labels.count(index)} | f1.columns("f1"))
                    cells[index].setdefault("n", str(labels.count(index)))
                    cells[index][method_label(row)] = number(f1.value)
        table.views.append(View(block.caption, [one for one in cells if len(one) > 1]))
    return table


def _row(block: Block, run: Run, target: str) -> Row:
    printed = paper.TABLE_1.get(block.task.name, {}).get(run.method.name)
    records = block.records(run, "masked", target=target)
    return {
        **block.identity(run),
        "target": target,
        **outcome_columns(block.task, records),
        **seed_columns(block, records),
        **cost_columns(block.records(run, "cost", target=target)),
        "failed": len(run.failures),
        "in_paper": printed is not None,
        **{f"paper_{name}": getattr(printed, name, None) for name in paper.Scores._fields},
        **block.context(run),
    }


def _cells(row: Row) -> dict[str, str]:
    return {
        "Method": row_label(row),
        "n": str(row["n"]),
        "Kept": percent(row["kept"]),
        "Macro F1": cell(row, "macro_f1"),
        "By seed": seed_cell(row),
        "Paper macro F1": number(row["paper_macro_f1"]),
        "Prec.": number(row["precision"]),
        "Recall": number(row["recall"]),
        "Wtd. F1": number(row["weighted_f1"]),
        "Seconds ± SD": runtime(row),
        "Paper seconds": plus_minus(row["paper_runtime_mean"], row["paper_runtime_sd"]),
    }
