"""The studies, one to a module, and what the command asks of them."""

import pkgutil
from importlib import import_module

from experiments.config.job import FailedSamplesError, Job
from experiments.config.planner import Planner
from experiments.config.schema import check_name
from experiments.evaluation.runner import Runner
from experiments.evaluation.trained_model import trained_model
from experiments.store.runs import SWEEP
from experiments.store.store import Store
from experiments.studies import comparison, leakage, sweep
from experiments.studies.study import Study, check_method, each_method, suited
from mupax.errors import InputError
from tasks.progress import notify

_MODULES = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
_FIRST = {"comparison": 0, "paper": 1}  # In the report. The others follow, by name.

STUDIES: dict[str, Study] = {
    module.STUDY.name: module.STUDY
    for module in sorted(
        (module for module in _MODULES if hasattr(module, "STUDY")),
        key=lambda module: _FIRST.get(module.STUDY.name, len(_FIRST)),
    )
}
COMMANDS = ("all", *(name for study in STUDIES.values() for name in (study.name, *study.commands)))


def jobs_of(plan: Planner) -> list[Job]:
    """Those of a `mupax reproduce` command, with each model's jobs together."""
    check_name("artefact", plan.command, COMMANDS)
    jobs: list[Job] = []
    for study in STUDIES.values():
        if plan.command in ("all", study.name, *study.commands):
            own = study.jobs(plan) if study.jobs else None
            jobs += each_method(plan, study.name, plan.names("method")) if own is None else own
    jobs = [*suited(plan, jobs)]
    if not jobs:
        raise InputError("\n".join(sorted(plan.notices)) or plan.reason)
    plan.refuse_unused()
    owners: dict[str, str] = {}
    for method in (job.method_info for job in jobs):
        if owners.setdefault(method.label, method.name) != method.name:
            raise InputError(
                f"the methods {owners[method.label]} and {method.name} are both labelled "
                f"{method.label!r}; give one a label of its own"
            )
    for line in sorted(plan.notices):
        notify(line)
    tasks = [job.task for job in jobs]
    return sorted(jobs, key=lambda job: tasks.index(job.task))


def check(job: Job) -> None:
    """Refuse a job before any work starts."""
    check_name("study", job.study, STUDIES)
    comparison.check(job)
    if job.study == SWEEP:
        sweep.check(job)
    check_method(job)
    job.task.model.arguments()
    job.task.objective.arguments()
    job.task.require_data()
    Store(job.task.out_dir)


def train(job: Job) -> None:
    """Train the models that the job needs, so that a launcher's jobs need not wait for them."""
    trained_model(job.task)
    if job.study == leakage.STUDY.name and job.task.trains:
        trained_model(job.task.twin)


def carry_out(job: Job) -> float | list[float] | None:
    """Run one job, and return a sweep's objective.

    Raises:
        FailedSamplesError: After all else is stored. The command goes on, and ends with status 1.
    """
    study = STUDIES[job.study]
    runner = Runner(job, study.measures, study.series(job), study.examples, study.has_references)
    run, failures = runner.run()
    if failures:
        raise FailedSamplesError(*failures)
    return sweep.objective(run) if job.study == SWEEP else None
