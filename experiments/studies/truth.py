"""Ground truth: does a method's map find the region that is known to matter?"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from experiments.config.job import Job, TaskConfig
from experiments.config.planner import Planner
from experiments.evaluation.trained_model import trained_model
from experiments.evaluation.trial import Recorder, Trial
from experiments.evaluation.truth_records import marker_check, true_region
from experiments.report import paper
from experiments.report.blocks import Block
from experiments.report.charts.truth import truth_chart
from experiments.report.tables.truth import truth_table
from experiments.store.keys import reader_cache
from experiments.studies.fair import with_controls
from experiments.studies.study import Blocks, Sheet, Study, Tabulate, charted
from mupax.errors import InputError
from tasks.data.errors import MissingDataError
from tasks.data.planted import PlantedSample
from tasks.digests import bytes_digest

PLANTED = tuple(
    f"truth/planted_{kind}{pair}"
    for kind in ("audio", "images", "volumes")
    for pair in ("", "_pair")
)
MOSAICS, PETS = "truth/mosaics", "truth/pets"
# One pair is enough to see how it works. The others run when they are named.
IN_DEMO = (*PLANTED[::2], "truth/planted_images_pair")
# Mosaics have nothing to train on, so what a user asks of the other tasks' models is not for them.
_TRAINING_KEYS = ("model", "task.train.epochs", "task.checkpoint", "task.seeds")


class Truth(Study):
    name = "truth"
    terms = ()
    has_references = False

    def commands(self) -> Mapping[str, Sequence[str]]:
        return {self.name: [self.name, "report"]}

    def tasks(self, plan: Planner) -> list[str]:
        """Ours, and a user's that have regions; or those that are asked for."""
        asked, chosen = plan.names("task"), plan.chosen["task"]
        if {MOSAICS, PETS} & {*asked} and plan.profile == "demo":
            raise InputError("mosaics and pets need real data: pass profile=laptop and data_dir=")
        # The paper's tasks have regions only in generated data. Planted sets stand for them.
        looked_at = [one for one in asked if chosen or one not in paper.TASKS]
        lacking = [one for one in looked_at if not _has_regions(self._first_job(plan, one).task)]
        own = [one for one in looked_at if one not in lacking]
        if not chosen:
            return [*self._built_in(plan), *own]
        if lacking:
            cause = (
                f"task={','.join(lacking)} has no true regions to judge a map by. Choose a task "
                "that has, such as task=truth/planted_images, or give class folders masks with "
                "task.data.masks"
            )
            if plan.command == self.name:
                raise InputError(cause)
            plan.notices.add(f"Skipping ground truth: {cause}")
        return own

    def _built_in(self, plan: Planner) -> list[str]:
        """Those that the profile has setups for, as a user's own profile may not."""
        profile = plan.profile
        set_up = [f"truth/{name}" for name in plan.options(f"setup/{profile}/truth")]
        wanted = IN_DEMO if profile == "demo" else (*PLANTED, MOSAICS, PETS)
        if not set_up:
            plan.reason = f"profile={profile} has no setup for a task with true regions"
        return [task for task in wanted if task in set_up]

    def jobs(self, plan: Planner, task: str) -> Iterator[Job]:
        return (self._job(plan, task, method) for method in with_controls(plan))

    def _first_job(self, plan: Planner, task: str) -> Job:
        return next(self.jobs(plan, task))

    def _job(self, plan: Planner, task: str, method: str) -> Job:
        fixed = _TRAINING_KEYS if task == MOSAICS else ()
        return plan.job(self.name, f"task={task}", f"method={method}", fixed=fixed)

    def recorders(self, trial: Trial) -> dict[Recorder, Any]:
        sample, chosen = trial.sample, dict[Recorder, Any]()
        # First, so that the check is there even if the method fails.
        if trial.position == 0 and isinstance(sample, PlantedSample):
            chosen[marker_check] = [one.fingerprint for one in trained_model(trial.job.task).seeds]
        # A user's mask is no part of its sample's digest, and may have been edited.
        region = sample.region and bytes_digest(np.packbits(sample.region()).tobytes())
        return chosen | {true_region: region}

    def sheets(self, artefact: str, blocks: Blocks) -> Iterator[Sheet]:
        yield charted(truth_table, blocks[self.name], truth_chart)

    def verified(self, block: Block) -> list[Tabulate]:
        return [truth_table]


def _has_regions(task: TaskConfig) -> bool:
    """Our sources know without reading a file; a user's may have to be loaded."""
    source = task.data.build()
    if hasattr(source, "has_regions"):
        return bool(source.has_regions)
    try:
        return any(sample.region for sample in source.load(task.data_dir, reader_cache(task)).test)
    except MissingDataError:  # Its first job reports that.
        return True
