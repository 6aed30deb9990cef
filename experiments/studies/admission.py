"""Whether a task's true region is one that the network needs, and that guessing does not find."""

from collections.abc import Iterator

import numpy as np

from experiments.analysis.blocks import Block
from experiments.analysis.cells import Row, number, percent, text
from experiments.analysis.table import TableSpec, listed
from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.evaluation.measures import localisation
from experiments.evaluation.trial import Measure, Trial
from experiments.store.runs import Records
from experiments.studies.study import Study, job_of, with_data
from mupax.versions import version

# Planted sets have a stricter check of their own.
TASKS = ("photos", "photos_resnet18", "photos_vit", "mosaics_mobilenet", "genres")
LEAST_SHARE = 0.7
NEAR_CHANCE = 0.1


def jobs(plan: Planner) -> Iterator[Job]:
    if plan.command == "admission":
        ours = [
            f"truth/{name}" for name in plan.options(f"setup/{plan.profile}/truth") if name in TASKS
        ]
        for task in with_data(plan, plan.names("task") if plan.chosen["task"] else ours):
            yield job_of(plan, "admission", task, "centre", "tuning=true")


@version(1)
def need_of_region(trial: Trial) -> Records:
    if trial.sample.region is None:
        return {}
    region = trial.sample.region()[trial.part]
    outputs = trial.outputs(np.stack([np.ones_like(region), ~region]))
    confidences = trial.trained.objective.confidence(outputs, trial.target).tolist()
    outcomes = trial.outcomes(outputs, [trial.target] * 2)
    even_share = 1 / getattr(trial.job.task.data.build(), "classes_shown", 1)
    right, still = (
        outcome["hit"] or confidence >= even_share / 2
        for outcome, confidence in zip(outcomes, confidences, strict=True)
    )
    whole, hidden = confidences
    return {"need": [{"right": right, "lost": not still, "whole": whole, "hidden": hidden}]}


def rows(block: Block) -> Iterator[Row]:
    for run in (run for run in block.methods if len(run.table("values"))):
        need, values = run.table("need"), run.table("values").groupby("measure")["value"].mean()
        row = {"n": len(need), **need[["right", "whole", "hidden"]].mean()}
        row |= {"lost": need["lost"][need["right"]].mean()}
        row |= {"centre": values["overlap"], "chance": values["chance"]}
        checks = {
            "right": row["right"] >= LEAST_SHARE,
            "lost": row["lost"] >= LEAST_SHARE,
            "centre": abs(row["centre"] - row["chance"]) <= NEAR_CHANCE,
        }
        failed = ", ".join(name for name, has_passed in checks.items() if not has_passed)
        yield block.about() | row | {"check": f"failed: {failed}" if failed else "passed"}


_COLUMNS = {
    "n": text("n"),
    "Right": percent("right"),
    "Lost": percent("lost"),
    "Confidence": number("whole"),
    "Hidden": number("hidden"),
    "Centre": number("centre"),
    "Chance": number("chance"),
    "Check": text("check"),
}
_NOTE = (
    "The network is right if the class comes first, or has half of an even share among the classes "
    "shown. Of those samples, it has lost the ones that it is no longer right on with the region "
    f"set to zero. Both must reach {LEAST_SHARE:.0%}, and the overlap of a map of the centre must "
    f"lie within {NEAR_CHANCE} of chance."
)
STUDY = Study(
    name="admission",
    jobs=jobs,
    measures=lambda trial: [Measure(need_of_region), Measure(localisation)],
    tables=[
        TableSpec(
            "admission",
            "Is the true region needed, and hard to guess?",
            rows,
            [listed(_COLUMNS)],
            notes=[_NOTE],
            block_notes=lambda block: (),
            leading=("task", "dataset", "model", "n"),
        )
    ],
)
