"""Whatever `mupax run` is asked for: any settings, judged by any measure."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.config.schema import check_name
from experiments.evaluation import fair_records as records
from experiments.evaluation.trial import Recorder, Trial
from experiments.report.blocks import Block, file_name
from experiments.report.charts.settings import sweep_charts
from experiments.report.statistics.measures import SCORES
from experiments.report.tables.sweeps import MEASURES, measures_of, sweep_table
from experiments.store.runs import Run
from experiments.studies.paper import papers_recorders
from experiments.studies.study import Blocks, Sheet, Study, charted
from mupax.errors import InputError

# The measures that cost more than the masked prediction, by the first word of their names.
RECORDERS = {
    "faithfulness": records.curves,
    "divergence": records.divergence,
    "deletion": records.curves,
    "insertion": records.curves,
    "input": records.map_checks,
    "localisation": records.map_checks,
    "stability": records.robustness,
    "randomisation": records.robustness,
}
LANDMARKS_ONLY = ("error", "error_original")


class Sweep(Study):
    name = "sweep"
    has_references = False

    def commands(self) -> Mapping[str, Sequence[str]]:
        return {"all": ["sweeps"]}

    def jobs(self, plan: Planner, task: str) -> list[Job]:
        return []  # Hydra's sweeper makes them.

    def check(self, job: Job) -> None:
        for name in measures_of(job.settings):
            check_name("sweep.measure", name, MEASURES)
            if name in (SCORES if job.task.kind == "landmarks" else LANDMARKS_ONLY):
                raise InputError(f"sweep.measure={name} does not suit a {job.task.kind} task")

    def recorders(self, trial: Trial) -> dict[Recorder, Any]:
        words = (name.partition("_")[0] for name in measures_of(trial.job.settings))
        further = [RECORDERS[word] for word in words if word in RECORDERS]
        return papers_recorders(trial) | records.reading(trial, *further)

    def measure(self, job: Job, run: Run) -> float | list[float]:
        """NaN if a sample failed, so that a sweeper cannot gain by losing the hard ones."""
        (row,) = sweep_table([Block([run], "")]).rows
        names = measures_of(job.settings, run.task)
        found = [math.nan if run.failures else float(row.get(name, math.nan)) for name in names]
        return found if len(found) > 1 else found[0]

    def sheets(self, artefact: str, blocks: Blocks) -> Iterator[Sheet]:
        """Each sweep in a folder of its own; above them, all rows and the latest sweep's charts."""
        sweeps: dict[str, list[Block]] = defaultdict(list)
        for block in sorted(blocks[self.name], key=lambda one: max(r.finished for r in one.runs)):
            name = str(block.runs[0].sweep)
            sweeps[name] = [*sweeps.pop(name, []), block]
        latest = [*sweeps.values()][-1] if sweeps else []
        charts = charted(sweep_table, latest, sweep_charts).charts
        yield Sheet(sweep_table(blocks[self.name]), charts, shown=False)
        for name, own in sweeps.items():
            table, charts, *_ = charted(sweep_table, own, sweep_charts)
            table.title = f"Sweep: {name}"
            yield Sheet(table, charts, folder_of(name))


def folder_of(sweep: str) -> str:
    return f"sweeps/{file_name(sweep)}"
