"""What a study is: jobs, measures and tables. docs/architecture.md shows how to add one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from experiments.analysis.table import TableSpec
from experiments.config.component import built_method
from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.evaluation.trial import Measure, Trial
from mupax.errors import InputError, UnsuitedError
from tasks.data.errors import MissingDataError

# These have nothing to train on, so what is asked of the other tasks' models is not for them.
_STOCK_TASKS = ("truth/mosaics", "truth/photos")
_TRAINING_KEYS = ("model", "task.train.epochs", "task.checkpoint", "task.seeds")


@dataclass(frozen=True)
class Study:
    """A module of this package offers one as `STUDY`.

    Attributes:
        measures: What is recorded of one method on one sample.
        jobs: Those that a command needs; by default, every method on every task.
        commands: Besides its name, each `mupax reproduce NAME` that runs it.
        series: Names a job's runs, where the study keeps several tables of one model.
        terms: The config keys in which runs must agree to share a table, besides the task's.
        has_references: Whether the whole input gets a run too.
        examples: For how many samples the masks are kept, for figures.
    """

    name: str
    measures: Callable[[Trial], Iterable[Measure]]
    tables: Sequence[TableSpec]
    jobs: Callable[[Planner], Iterable[Job]] | None = None
    commands: Sequence[str] = ()
    series: Callable[[Job], str] = lambda job: ""
    terms: Sequence[str] = ()
    has_references: bool = False
    examples: int = 0


def job_of(plan: Planner, study: str, task: str, method: str, *last: str) -> Job:
    """The `last` overrides win over the user's."""
    choice = (f"task={task}", f"method={method}")
    ignored = _TRAINING_KEYS if task.startswith(_STOCK_TASKS) else ()
    return plan.job(study, *choice, last=last, fixed=ignored)


def each_method(plan: Planner, study: str, methods: Sequence[str]) -> Iterator[Job]:
    """The jobs of these methods, on each task that is asked for."""
    for task in with_data(plan, plan.names("task")):
        yield from (job_of(plan, study, task, method) for method in methods)


def with_controls(plan: Planner) -> list[str]:
    """The methods asked for, then the controls: no comparison goes without them."""
    controls = [method for method in plan.options("method") if plan.role(method) == "control"]
    return [*dict.fromkeys([*plan.names("method"), *controls])]


def with_data(plan: Planner, tasks: Iterable[str]) -> Iterator[str]:
    """A task whose data is missing is skipped with a notice, unless the user has named it."""
    for task in tasks:
        try:
            some_job(plan, task).task.require_data()
        except MissingDataError as error:
            if plan.chosen["task"]:
                raise InputError(f"{task}: {error}") from error
            found_none, _, advice = str(error).partition("\n")
            if plan.command == "leaderboard":  # It has a dozen tasks, and most users have few.
                advice = ""
                plan.notices.add("To see how to get a task's data, name it with task=")
            plan.notices.add(f"Skipping {task}: {found_none}\n{advice}".strip())
        else:
            yield task


def suited(plan: Planner, jobs: Iterable[Job]) -> Iterator[Job]:
    """A method that cannot serve its task is skipped with a notice."""
    for job in jobs:
        try:
            check_method(job)
        except UnsuitedError as error:
            name, reason = job.method_info.name, error.__cause__
            plan.notices.add(f"Skipping {name} where it cannot run: {reason}")
        else:
            yield job


def check_method(job: Job) -> None:
    """Refuse a method with bad settings, or one that cannot serve its task."""
    method = built_method(job.method)
    try:
        method.check_suits(job.task.modality)
    except UnsuitedError as error:
        choice = f"method={job.method_info.name} cannot run on {job.task.name}"
        raise UnsuitedError(f"{choice}: {error}") from error


@cache
def some_job(plan: Planner, task: str) -> Job:
    """To look at a task's settings."""
    return job_of(plan, "paper", task, plan.names("method")[0])
