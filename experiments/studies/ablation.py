"""The paper's Appendix B: one setting changed at a time, a job for each file of the ablation."""

from collections.abc import Iterator

import pandas as pd

from experiments.analysis.blocks import Block
from experiments.analysis.cells import Row, interval, number, percent, text
from experiments.analysis.charts import BARS, Chart, dot_figure
from experiments.analysis.statistics import (
    Difference,
    compare,
    cost_columns,
    headline,
    headline_label,
    headline_statistic,
    outcome_columns,
)
from experiments.analysis.table import TableSpec, listed
from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.store.runs import Run
from experiments.studies import paper
from experiments.studies.paper_results import RESULTS, paper_result
from experiments.studies.study import Study, with_data

PAPERS_TASK = "cats_dogs"


def jobs(plan: Planner) -> Iterator[Job]:
    is_named = plan.chosen["task"] and plan.command == "ablation"
    tasks = [task for task in plan.names("task") if is_named or task == PAPERS_TASK]
    for task in with_data(plan, tasks):
        for name in plan.options("experiment/ablation"):
            # An override of the very key that a row varies would belie the row's label.
            own = plan.keys_set_by(f"experiment/ablation/{name}")
            job = plan.job("ablation", f"task={task}", f"experiment=ablation/{name}", fixed=own)
            if job.method_info.name in plan.names("method"):
                yield job


def rows(block: Block) -> Iterator[Row]:
    methods = [run.method.name for run in block.runs]
    items = [*RESULTS.index.get_level_values("item"), *(run.experiment for run in block.runs)]
    for run in sorted(
        block.runs, key=lambda run: (methods.index(run.method.name), items.index(run.experiment))
    ):
        in_paper = paper_result(block.task.name, run.method.name, run.experiment or "overall")
        yield {
            **paper.about(block, run),
            "experiment": run.experiment,
            **{key: run.settings.get(f"experiment.{key}", "") for key in ("parameter", "value")},
            **outcome_columns(block.task, run.table("masked")),
            **change(block, run).estimate.columns("change"),
            **cost_columns(run.table("cost")),
            "failed": len(run.failures),
            **paper.paper_columns(in_paper, "macro_f1"),
            "paper_change": paper_change(block.task.name, run.method.name, run.experiment),
        }


def change(block: Block, run: Run, alpha: float = 0.05) -> Difference:
    """From the method's baseline row."""
    for baseline in block.runs:
        if baseline.experiment == f"{run.method.name}_baseline" and baseline is not run:
            pair = run.table("masked"), baseline.table("masked")
            return compare(*pair, headline_statistic(block.task), alpha)
    return Difference()


def paper_change(task: str, method: str, experiment: str) -> float | None:
    baseline = f"{method}_baseline"
    before, after = (paper_result(task, method, item) for item in (baseline, experiment))
    if experiment == baseline or not (before and after):
        return None
    return round(after["macro_f1"] - before["macro_f1"], 2)


def setting(row: Row) -> str:
    """What a row changes, in words."""
    if row["experiment"].endswith("_baseline"):
        return "Baseline"
    described = ": ".join(str(row[key]) for key in ("parameter", "value") if row[key] != "")
    return described or row["experiment"]


def chart(block: Block, frame: pd.DataFrame) -> Iterator[Chart]:
    names = [(paper.method_label(row), setting(row)) for row in frame.to_dict("records")]
    labelled = frame.assign(label=[" \N{MIDDLE DOT} ".join(filter(None, pair)) for pair in names])
    panel = {headline_label(block.task): labelled}
    figure = dot_figure("Ablation", block.caption, panel, headline(block.task))
    if frame["in_paper"].any():
        theirs = labelled.drop_duplicates("label")["paper_macro_f1"].to_numpy(float)
        label = "The paper's figure, on its own data and model"
        figure.axes[0].plot(theirs, range(len(theirs)), "ko", fillstyle="none", ms=7, label=label)
        figure.legend(loc="outside lower right")
    yield Chart(f"ablation_{block.slug}", f"One setting changed at a time. {BARS}", figure)


COLUMNS = {
    "Method": paper.method_label,
    "Setting": lambda row: setting(row) + paper.dagger(row),
    "n": text("n"),
    "Kept": percent("kept"),
    "Macro F1": interval("macro_f1"),
    "Radial error (px)": interval("error"),
    "Change": interval("change", signed=True),
    "Paper macro F1": number("paper_macro_f1"),
    "Paper change": number("paper_change", signed=True),
}
TABLE = TableSpec(
    "ablation",
    "Ablation",
    rows,
    [listed(COLUMNS)],
    charts=chart,
    notes=("Change is from the method's baseline, on the samples that both have.", *paper.NOTES),
    leading=(
        *("task", "dataset", "model", "method", "experiment", "parameter", "value"),
        *("target", "n", "kept"),
    ),
    keys=("method", "experiment", "target"),
    verified=["macro_f1", "error"],
)

STUDY = Study(
    name="ablation",
    jobs=jobs,
    measures=paper.measures,
    tables=[TABLE],
    terms=["target"],
    has_references=True,
)
