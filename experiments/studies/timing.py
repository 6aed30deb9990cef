"""What each method costs, when all are timed in turn on each sample, in one process."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from experiments.config.component import built_method
from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.evaluation.maps import Explainer, MethodError
from experiments.evaluation.trial import PartlyRecorded, Recorder, Tables, Trial
from experiments.report.charts.timing import timing_chart
from experiments.report.tables.timing import timing_table
from experiments.studies.fair import with_controls
from experiments.studies.study import Blocks, Sheet, Study, charted
from mupax.versions import version
from tasks.progress import notify

# Every turn opens and closes with it. It is slow enough for its two times to show the drift.
YARDSTICK = "mupax"


class Timing(Study):
    """One job for each task. Its method is the yardstick, and all others are its peers."""

    name = "timing"
    terms = ()
    has_references = False

    def commands(self) -> Mapping[str, Sequence[str]]:
        return {"timing": ["timing", "report"]}

    def jobs(self, plan: Planner, task: str) -> Iterator[Job]:
        def job_of(method: str, *last: str) -> Job:
            return plan.job(self.name, f"task={task}", f"method={method}", last=last)

        asked = job_of(YARDSTICK)
        limit = min(asked.limit or asked.fair.timed, asked.fair.timed)
        peers = [job_of(method) for method in with_controls(plan) if method != YARDSTICK]
        yield replace(job_of(YARDSTICK, f"limit={limit}"), peers=peers)

    def check(self, job: Job) -> None:
        for peer in job.peers:
            built_method(peer.method)

    def recorders(self, trial: Trial) -> dict[Recorder, Any]:
        job = trial.job
        names = [vars(one.method_info) for one in (job, *job.peers)]
        peers = [_explainer(trial, peer).key for peer in job.peers]
        # Times taken beside other jobs must not answer a later command that runs alone.
        return {turn: (names, peers, trial.position, job.parallel)}

    def sheets(self, artefact: str, blocks: Blocks) -> Iterator[Sheet]:
        yield charted(timing_table, blocks[self.name], timing_chart)


@version(1)
def turn(trial: Trial) -> Tables:
    """Each method explains the prediction afresh. Stored maps were timed hours apart."""
    job, targets = trial.job, trial.targets("predicted")
    if job.parallel and trial.position == 0:
        notify(f"{job.title} may run beside other jobs; for sound times, run it with no launcher")
    start = trial.position % max(1, len(job.peers))
    order = [job, *job.peers[start:], *job.peers[:start], job]
    records, failures = [], []
    for place, one in enumerate(order):
        method = one.method_info
        try:
            cost = _explainer(trial, one).compute(trial.sample, targets).cost
        except MethodError as error:
            failures.append(f"{method.label}: {error}")
            continue
        about = {"method": method.name, "label": method.label, "role": method.role}
        records.append(about | cost | {"again": place == len(order) - 1, "parallel": job.parallel})
    if failures:
        raise PartlyRecorded("; ".join(dict.fromkeys(failures)), {"turns": records})
    return {"turns": records}


def _explainer(trial: Trial, job: Job) -> Explainer:
    return Explainer(trial.explainer.trained, job.method, job.seed, job.precision)
