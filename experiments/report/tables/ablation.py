"""The ablation of the paper's Appendix B: one setting changed at a time."""

from collections.abc import Sequence

from experiments.report import paper
from experiments.report.blocks import Block
from experiments.report.statistics.measures import (
    compare,
    cost_columns,
    headline,
    headline_label,
    headline_measure,
    outcome_columns,
)
from experiments.report.tables.cells import cell, method_label, number, percent
from experiments.report.tables.table import (
    INTERVALS,
    NOT_IN_PAPER,
    TRUE_TARGET,
    Row,
    Table,
    View,
    with_paper_note,
)
from experiments.store.runs import Run

_LEADING = ("task", "dataset", "model", "method", "experiment", "parameter", "value", "target", "n")
_CHANGE = "Change is from the method's baseline row, on the samples that both have."


def ablation_table(blocks: Sequence[Block]) -> Table:
    notes = (_CHANGE, TRUE_TARGET, INTERVALS)
    table = Table("ablation", "Ablation", (*_LEADING, "kept"), notes)
    for block in blocks:
        rows = [_row(block, run, target) for run in block.runs for target in block.targets(run)]
        table.rows += rows
        cells = [_cells(block, row) for row in rows]
        table.views.append(View(block.caption, cells, block.notes(), labels=2))
    return with_paper_note(table)


def baseline_of(block: Block, run: Run) -> Run | None:
    """The row that a run is a change from."""
    name = f"{run.method.name}_baseline"
    found = (other for other in block.runs if other.experiment == name and other is not run)
    return next(found, None)


def paper_change(block: Block, run: Run) -> float | None:
    before = paper.ABLATION.get(f"{run.method.name}_baseline")
    after = _paper_f1(block, run)
    if before is None or after is None or run.experiment.endswith("_baseline"):
        return None
    return round(after - before, 2)


def setting(row: Row) -> str:
    """What a row changes, in words."""
    if row["experiment"].endswith("_baseline"):
        return "Baseline"
    described = ": ".join(str(row[key]) for key in ("parameter", "value") if row[key] != "")
    return described or str(row["experiment"])


def _paper_f1(block: Block, run: Run) -> float | None:
    if block.task.name != paper.ABLATION_TASK:
        return None
    if run.method.name == "full":
        return paper.TABLE_1[paper.ABLATION_TASK]["full"].macro_f1
    return paper.ABLATION.get(run.experiment)


def _row(block: Block, run: Run, target: str) -> Row:
    records = block.records(run, "masked", target=target)
    before = block.records(baseline_of(block, run), "masked", target=target)
    change = compare(records, before, headline_measure(block.task)).difference
    return {
        **block.identity(run),
        "experiment": run.experiment,
        **{key: run.settings.get(f"experiment.{key}", "") for key in ("parameter", "value")},
        "target": target,
        **outcome_columns(block.task, records),
        **change.columns("change"),
        **cost_columns(block.records(run, "cost", target=target)),
        "failed": len(run.failures),
        "in_paper": _paper_f1(block, run) is not None,
        "paper_macro_f1": _paper_f1(block, run),
        "paper_change": paper_change(block, run),
    }


def _cells(block: Block, row: Row) -> dict[str, str]:
    return {
        "Method": method_label(row),
        "Setting": setting(row) + ("" if row["in_paper"] else f" {NOT_IN_PAPER}"),
        "n": str(row["n"]),
        "Kept": percent(row["kept"]),
        headline_label(block.task): cell(row, headline(block.task)),
        "Change": cell(row, "change", signed=True),
        "Paper macro F1": number(row["paper_macro_f1"]),
        "Paper change": number(row["paper_change"], signed=True),
    }
