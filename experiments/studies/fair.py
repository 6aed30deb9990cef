"""The fair protocol: every method on equal terms, and black-box methods at equal budgets."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from experiments.config.component import built_method
from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.evaluation import fair_records as records
from experiments.evaluation.convergence import enumerated
from experiments.evaluation.trial import Recorder, Trial
from experiments.report.blocks import Block
from experiments.report.charts import curves as curve_charts
from experiments.report.charts import fair as charts
from experiments.report.tables import curves
from experiments.report.tables import fair as tables
from experiments.report.tables.leak_audit import leak_table
from experiments.report.tables.paired import paired_table
from experiments.studies.study import Blocks, Sheet, Study, Tabulate, charted
from mupax.adapter import MuPAXMethod
from mupax.settings import PILOT


class Fair(Study):
    name = "fair"
    terms = ("fair.steps", "fair.blur")

    def commands(self) -> Mapping[str, Sequence[str]]:
        return dict.fromkeys(("fair", "faithfulness"), ("fair", "report"))

    def jobs(self, plan: Planner, task: str) -> Iterator[Job]:
        for method in with_controls(plan):
            yield plan.job(self.name, f"task={task}", f"method={method}")

    def recorders(self, trial: Trial) -> dict[Recorder, Any]:
        job, position = trial.job, trial.position
        chosen: list[Recorder] = [records.all_targets, records.curves, records.map_checks]
        explains_again = position < job.fair.subset
        chosen += [records.robustness] * explains_again
        if job.method_info.name in job.fair.convergence and position < job.fair.enumerated:
            method = trial.explainer.method
            if isinstance(method, MuPAXMethod) and not method.is_adaptive:
                chosen += [enumerated, *[records.repeatability] * explains_again]
            elif job.method.settings.get("samples"):
                chosen += [records.convergence] * explains_again
        return records.reading(trial, *chosen)

    def sheets(self, artefact: str, blocks: Blocks) -> Iterator[Sheet]:
        own = blocks[self.name]
        yield charted(leak_table, own, charts.leak_chart)
        yield charted(tables.fair_table, own, charts.fair_charts)
        yield charted(curves.kept_curves, own, curve_charts.kept_chart)
        yield charted(curves.confidence_curves, own, curve_charts.confidence_chart)
        yield charted(curves.convergence_table, own, curve_charts.convergence_chart)

    def verified(self, block: Block) -> list[Tabulate]:
        return [tables.fair_table, leak_table]


class Budget(Fair):
    """The same methods, less those that need gradients, each with MuPAX's number of passes."""

    name = "budget"
    has_references = False

    def commands(self) -> Mapping[str, Sequence[str]]:
        return {"fair": super().commands()["fair"]}

    def jobs(self, plan: Planner, task: str) -> Iterator[Job]:
        for job in super().jobs(plan, task):
            name, settings = job.method_info.name, job.method.settings
            if built_method(job.method).needs_gradients:
                continue
            if "samples" not in settings:
                yield job
                continue
            equal = ["method.samples=${task.samples}"]
            if settings.get("threshold") == PILOT:  # Its masks would come on top.
                equal.append("method.threshold=null")
            yield plan.job(self.name, f"task={task}", f"method={name}", last=equal)

    def recorders(self, trial: Trial) -> dict[Recorder, Any]:
        return records.reading(trial, records.predicted_target, records.curves)

    def sheets(self, artefact: str, blocks: Blocks) -> Iterator[Sheet]:
        yield Sheet(tables.budget_table(blocks[self.name]))
        yield Sheet(paired_table(blocks if blocks["fair"] or blocks[self.name] else {}))

    def verified(self, block: Block) -> list[Tabulate]:
        return [tables.budget_table]


def with_controls(plan: Planner) -> list[str]:
    """The methods asked for, then the controls: no fair table goes without them."""
    controls = (one for one in plan.options("method") if plan.role(one) == "control")
    return [*dict.fromkeys([*plan.names("method"), *controls])]
