"""The paper's Tables 1 and 2: explain, mask by the method's own rule, and predict again."""

import dataclasses
from collections.abc import Iterator

import pandas as pd

from experiments.analysis.blocks import Block
from experiments.analysis.cells import (
    MISSING,
    Row,
    interval,
    number,
    percent,
    plus_minus,
    text,
    written,
)
from experiments.analysis.statistics import (
    class_f1,
    cost_columns,
    headline,
    outcome_columns,
    spread,
)
from experiments.analysis.table import INTERVALS, TableSpec, crossed, listed
from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.evaluation.measures import masked_prediction
from experiments.evaluation.trial import Measure, Trial
from experiments.store.runs import Run
from experiments.studies import paper_results
from experiments.studies.figures import class_figure, landmark_figure
from experiments.studies.paper_results import paper_result
from experiments.studies.study import Study, job_of, some_job, with_data

KINDS = {"table1": "classification", "table2": "landmarks"}
AS_PRINTED = ("precision", "recall", "macro_f1", "weighted_f1")
RUNTIME = ("runtime_mean", "runtime_sd")
MOST_CLASSES = 100  # Beyond this, a class with no test sample gets no row.
# Rows that the paper lacks: our own estimator, and the control that any method must beat.
ADDED_METHODS = ("mupax_adaptive", "random")
NOTES = (
    "As in the paper, masks are chosen knowing the true answer unless a row says otherwise, so a "
    "gain over the whole input may be that answer leaking through the mask.",
    INTERVALS,
    paper_results.NOTE,
)


def jobs(plan: Planner) -> Iterator[Job]:
    methods = [
        method
        for method in plan.names("method")
        if plan.chosen["method"] or method in ADDED_METHODS or plan.role(method) in ("paper", "own")
    ]
    wanted = KINDS.get(plan.command)
    tasks = [
        task for task in plan.names("task") if wanted in (None, some_job(plan, task).task.kind)
    ]
    if not tasks:
        plan.reason = f"task={plan.chosen['task']} is not a {wanted} task"
    for task in with_data(plan, tasks):
        for method in methods:
            job = job_of(plan, "paper", task, method)
            if plan.command != "twins":
                yield job
            with_twin = plan.command == "twins" or (plan.command == "all" and job.also_with_masks)
            if with_twin and job.task.trains and not job.task.recipe.masked:
                yield job_of(plan, "paper", task, method, "twin=true")
            if job.also_without_masks and job.task.recipe.masked and not job.task.checkpoint:
                yield job_of(plan, "paper", task, method, "task.train.masked=0")


def measures(trial: Trial) -> list[Measure]:
    job = trial.job
    return [Measure(masked_prediction, (job.target,), depends_on=dataclasses.asdict(job.mask))]


def table1_rows(block: Block) -> Iterator[Row]:
    for run in block.runs if block.task.kind == "classification" else ():
        masked, in_paper = run.table("masked"), paper_result(block.task.name, run.method.name)
        yield {
            **about(block, run),
            **outcome_columns(block.task, masked),
            **_by_seed(block, masked),
            **cost_columns(run.table("cost")),
            "failed": len(run.failures),
            **paper_columns(in_paper, *AS_PRINTED, *RUNTIME),
            **_test_split(block),
        }


def class_rows(block: Block) -> Iterator[Row]:
    names = block.task.names
    for run in block.runs if block.task.kind == "classification" else ():
        masked = run.table("masked")
        labels = list(masked.get("label", []))
        for index, f1 in enumerate(class_f1(masked, len(names))):
            if len(names) <= MOST_CLASSES or index in labels:
                row = about(block, run) | {"class": names[index], "n": labels.count(index)}
                yield row | f1.columns("f1")


def table2_rows(block: Block) -> Iterator[Row]:
    """For each method, a row for each landmark and then the overall one."""

    def row(run: Run, landmark: str, masked: pd.DataFrame, scatter: pd.DataFrame) -> Row:
        in_paper = paper_result(block.task.name, run.method.name, landmark)
        return {
            **about(block, run),
            "landmark": landmark,
            **outcome_columns(block.task, masked),
            **{f"{name}_sd": spread(scatter, name)[1] for name in ("error", "error_original")},
            "failed": len(run.failures),
            **paper_columns(in_paper, "error", "error_sd", "kept", *RUNTIME),
        }

    for run in block.runs if block.task.kind == "landmarks" else ():
        parts = [run.table("masked", part=part) for part in range(len(block.task.names))]
        rows = [row(run, name, own, own) for name, own in zip(block.task.names, parts, strict=True)]
        masked = run.table("masked")
        overall = row(run, "Overall", masked, pd.DataFrame(rows)) | _by_seed(block, masked)
        yield from (*rows, overall | cost_columns(run.table("cost")) | _test_split(block))


def about(block: Block, run: Run) -> Row:
    """With the target that the masks were made for."""
    targets = [*run.table("masked").get("target", []), run.settings.get("target", "true")]
    return block.about(run) | {"target": targets[0]}


def paper_columns(in_paper: dict[str, float], *names: str) -> Row:
    return {"in_paper": bool(in_paper)} | {f"paper_{name}": in_paper.get(name) for name in names}


def method_label(row: Row) -> str:
    """The method, with its target if that is not the paper's."""
    return row["label"] + ("" if row["target"] == "true" else f", {row['target']} target")


def dagger(row: Row) -> str:
    """Marks a row that the paper lacks, on a task that it has."""
    return " \N{DAGGER}" if row["task"] in paper_results.TASKS and not row["in_paper"] else ""


def _block_notes(block: Block) -> list[str]:
    if control := block.run("random"):
        floor = f"{control.method.label} never asks the model, so it is the row to beat."
        return [floor, *block.notes()]
    return block.notes()


def _test_split(block: Block) -> Row:
    quality = {f"test_{name}": value for name, value in sorted(block.task.quality.items())}
    return {"test_size": block.task.test_size} | quality


def _by_seed(block: Block, masked: pd.DataFrame) -> Row:
    """The task's headline figure on each training seed's samples, if there are several seeds."""
    name, columns = headline(block.task), Row()
    for seed, own in masked.groupby("training_seed") if "training_seed" in masked else ():
        found = outcome_columns(block.task, own)
        columns |= {f"seed_{seed}_n": found["n"], f"seed_{seed}_{name}": found[name]}
    return columns


def _seeds_cell(row: Row) -> str:
    names = [name for name in row if name.startswith("seed_") and not name.endswith("_n")]
    return " / ".join(written(row[name]) for name in names) or MISSING


_ABOUT = ("task", "dataset", "model", "method", "target")
_FIRST = {"Method": lambda row: method_label(row) + dagger(row), "n": text("n")}
_SECONDS = {
    "Seconds ± SD": plus_minus(*RUNTIME),
    "Paper seconds": plus_minus("paper_runtime_mean", "paper_runtime_sd"),
}
_LANDMARK = {"Landmark": text("landmark")}

TABLE_1 = TableSpec(
    "table1",
    "Table 1. Classification of masked inputs",
    table1_rows,
    [
        listed(
            _FIRST
            | {
                "Kept": percent("kept"),
                "Macro F1": interval("macro_f1"),
                "By seed": _seeds_cell,
                "Paper macro F1": number("paper_macro_f1"),
                "Prec.": number("precision"),
                "Recall": number("recall"),
                "Wtd. F1": number("weighted_f1"),
            }
            | _SECONDS
        )
    ],
    charts=class_figure,
    notes=(*NOTES, "Precision and recall are macro averages."),
    block_notes=_block_notes,
    leading=(*_ABOUT, "n", "kept", *AS_PRINTED, *RUNTIME),
    commands=("paper", "table1", "twins", "figures"),
    keys=("method", "target"),
    verified=["macro_f1"],
)
CLASSES = TableSpec(
    "classes",
    "F1 by class, under the masks of Table 1",
    class_rows,
    [crossed({"Class": text("class")}, method_label, number("f1"))],
    notes=(),
    block_notes=lambda block: (),
    leading=(*_ABOUT, "class", "n", "f1"),
    commands=TABLE_1.commands,
)
TABLE_2 = TableSpec(
    "table2",
    "Table 2. Landmark error on masked inputs",
    table2_rows,
    [
        crossed(_LANDMARK, method_label, plus_minus("error", "error_sd", 1), "Mean ± SD"),
        crossed(_LANDMARK, method_label, percent("kept"), "Share kept", is_detail=True),
        crossed(
            _LANDMARK,
            method_label,
            plus_minus("error_original", "error_original_sd", 1),
            "Mean ± SD, in the original image's pixels",
            is_detail=True,
        ),
        crossed(
            _LANDMARK,
            lambda row: f"Paper: {row['label']}",
            plus_minus("paper_error", "paper_error_sd"),
            "The paper's figures",
        ),
        listed(
            _FIRST
            | {
                "Kept": percent("kept"),
                "Error": interval("error"),
                "By seed": _seeds_cell,
                "SD": number("error_sd"),
                "Paper error": plus_minus("paper_error", "paper_error_sd"),
                "Paper kept": percent("paper_kept"),
            }
            | _SECONDS,
            topic="Overall",
            where="landmark == 'Overall'",
        ),
    ],
    charts=landmark_figure,
    notes=(
        *NOTES,
        "Errors are in pixels of the model's input; the paper does not say which it uses. An "
        "overall SD is that of the landmarks' means. Seconds are for all landmarks of an image.",
    ),
    block_notes=_block_notes,
    leading=(
        *(*_ABOUT, "landmark", "n", "kept"),
        *("error", "error_sd", "error_original", "error_original_sd", *RUNTIME),
    ),
    commands=("paper", "table2", "twins", "figures"),
    keys=("method", "target", "landmark"),
    verified=["error"],
)

STUDY = Study(
    name="paper",
    jobs=jobs,
    measures=measures,
    tables=[CLASSES, TABLE_1, TABLE_2],  # Table 1 after its classes, to stay on the screen.
    commands=("table1", "table2", "figures", "twins"),
    terms=["target"],
    has_references=True,
    examples=100,
)
