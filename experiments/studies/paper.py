"""The paper's protocol: explain, mask by the method's own rule, and predict again."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.evaluation.trial import Recorder, Tables, Trial
from experiments.report.blocks import Block
from experiments.report.charts.settings import ablation_chart
from experiments.report.paper import ABLATION_TASK
from experiments.report.tables.ablation import ablation_table
from experiments.report.tables.table1 import class_table, table1
from experiments.report.tables.table2 import table2
from experiments.studies.study import Blocks, Sheet, Study, Tabulate, charted
from mupax.versions import version

KINDS = {"table1": "classification", "table2": "landmarks"}


@version(1)
def masked_prediction(trial: Trial) -> Tables:
    kind = trial.job.target
    maps = trial.maps(kind)
    return {
        "masked": trial.judged(kind, trial.own_masks(maps)),
        "cost": [{"target": kind} | maps.cost],
    }


def papers_recorders(trial: Trial) -> dict[Recorder, Any]:
    return {masked_prediction: (trial.job.target, dataclasses.asdict(trial.job.mask))}


class Paper(Study):
    """Tables 1 and 2, and Figures 1 to 4."""

    name = "paper"
    examples = 100
    recorders = staticmethod(papers_recorders)

    def commands(self) -> Mapping[str, Sequence[str]]:
        tables = {name: [name, "figures"] for name in (*KINDS, "figures")}
        return tables | {"twins": [*KINDS, "figures"]}

    def jobs(self, plan: Planner, task: str) -> Iterator[Job]:
        for method in plan.names("method"):
            choice = (f"task={task}", f"method={method}")
            job = plan.job(self.name, *choice)
            kind, role = job.task.kind, job.method_info.role
            if KINDS.get(plan.command, kind) != kind:
                plan.reason = f"task={task} is not a {KINDS[plan.command]} task"
                return
            if plan.chosen["method"] or role in ("paper", "own"):
                if plan.command != "twins":
                    yield job
                wanted = plan.command == "twins" or (plan.command == "all" and job.also_with_masks)
                if wanted and job.task.trains and not job.task.recipe.masked:
                    yield plan.job(self.name, *choice, last=["twin=true"])
                if job.also_without_masks and job.task.recipe.masked and not job.task.checkpoint:
                    yield plan.job(self.name, *choice, last=["task.train.masked=0"])
            elif not job.method.target.startswith(("mupax.", "baselines.")):
                plan.notices.add(
                    f"{method} has role: {role}, so Tables 1 and 2 leave it out; set role: own, "
                    f"or ask for it with method={method}"
                )

    def sheets(self, artefact: str, blocks: Blocks) -> list[Sheet]:
        fitting = [block for block in blocks[self.name] if block.task.kind == KINDS.get(artefact)]
        # Table 1 comes last, so that it is what stays on the screen.
        tables = [class_table, table1] if artefact == "table1" else [table2]
        return [Sheet(tabulate(fitting)) for tabulate in tables if artefact in KINDS]

    def verified(self, block: Block) -> list[Tabulate]:
        return [table2 if block.task.kind == "landmarks" else table1]


class Ablation(Study):
    """Appendix B: a job for each file in conf/experiment/ablation."""

    name = "ablation"
    recorders = staticmethod(papers_recorders)

    def jobs(self, plan: Planner, task: str) -> Iterator[Job]:
        if task == ABLATION_TASK or (plan.chosen["task"] and plan.command == self.name):
            for row in plan.options("experiment/ablation"):
                # An override of the very key that a row varies would belie the row's label.
                own = plan.keys_set_by(f"experiment/ablation/{row}")
                job = plan.job(self.name, f"task={task}", f"experiment=ablation/{row}", fixed=own)
                if job.method_info.name in plan.names("method"):
                    yield job

    def sheets(self, artefact: str, blocks: Blocks) -> list[Sheet]:
        return [charted(ablation_table, blocks[self.name], ablation_chart)]

    def verified(self, block: Block) -> list[Tabulate]:
        return [ablation_table]
