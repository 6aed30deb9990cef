"""The studies, and the jobs that a `mupax reproduce` command needs of them."""

from experiments.config.component import built_method
from experiments.config.job import FailedSamplesError, Job
from experiments.config.planner import Planner
from experiments.config.schema import check_name
from experiments.evaluation.runner import run_job
from experiments.evaluation.trained_model import trained_model
from experiments.store.store import Store
from experiments.studies.fair import Budget, Fair
from experiments.studies.leakage import Leakage
from experiments.studies.paper import Ablation, Paper
from experiments.studies.study import Study
from experiments.studies.sweep import Sweep
from experiments.studies.timing import Timing
from experiments.studies.truth import Truth
from mupax.errors import InputError
from tasks.data.errors import MissingDataError
from tasks.progress import notify

# In the order of their tables.
STUDIES: dict[str, Study] = {
    study.name: study
    for study in (Paper(), Ablation(), Fair(), Budget(), Truth(), Leakage(), Timing(), Sweep())
}


def artefacts_of(command: str) -> list[str]:
    """What `mupax reproduce <command>` writes. The figures and the report come last."""
    commands = [pair for study in STUDIES.values() for pair in study.commands().items()]
    check_name("artefact", command, {name for name, _ in commands})
    written = (one for name, writes in commands if command in (name, "all") for one in writes)
    return sorted(dict.fromkeys(written), key=lambda one: (one == "report", one == "figures"))


def jobs_of(plan: Planner) -> list[Job]:
    """On the tasks whose data is there, and with each model's jobs together."""
    command, missing = plan.command, []
    artefacts_of(command)
    studies = [study for study in STUDIES.values() if command in (*study.commands(), "all")]
    jobs: list[Job] = []
    tasks = {study: [*study.tasks(plan)] for study in studies}
    for task in dict.fromkeys(task for names in tasks.values() for task in names):
        own: list[Job] = []
        fitting = [study for study in studies if task in tasks[study]]
        try:
            for job in (job for study in fitting for job in study.jobs(plan, task)):
                if not own:  # At once, since composing the others takes seconds.
                    job.task.require_data()
                own.append(job)
        except MissingDataError as error:
            missing.append(f"{task}: {error}")
        models = [job.task for job in own]
        jobs += sorted(own, key=lambda job: models.index(job.task))
    if not jobs or (missing and plan.chosen["task"]):
        raise InputError("\n".join(missing) or plan.reason)
    plan.refuse_unused()
    owners: dict[str, str] = {}
    for method in (job.method_info for job in jobs):
        if owners.setdefault(method.label, method.name) != method.name:
            raise InputError(
                f"the methods {owners[method.label]} and {method.name} are both labelled "
                f"{method.label!r}; give one a label of its own"
            )
    for line in (*(f"Skipping {line}" for line in missing), *sorted(plan.notices)):
        notify(line)
    return jobs


def check(job: Job) -> None:
    """Refuse a job before any work starts."""
    check_name("study", job.study, STUDIES)
    STUDIES[job.study].check(job)
    built_method(job.method)
    job.task.model.arguments()
    job.task.objective.arguments()
    job.task.require_data()
    Store(job.task.out_dir)


def train(job: Job) -> None:
    """Train the models that the job needs, so that a launcher's jobs need not wait for them."""
    trained_model(job.task)
    if STUDIES[job.study].needs_twin and job.task.trains:
        trained_model(job.task.twin)


def carry_out(job: Job) -> float | list[float] | None:
    """Run one job, and return a sweep's objective.

    Raises:
        FailedSamplesError: After all else is stored. The command goes on, and ends with status 1.
    """
    study = STUDIES[job.study]
    run, failures = run_job(job, study)
    if failures:
        raise FailedSamplesError(*failures)
    return study.measure(job, run)
