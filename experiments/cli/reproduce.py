"""`mupax reproduce`: run a study's jobs, and write its tables."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial

from experiments.config.compose import Composer
from experiments.config.devices import warn_of_cpu
from experiments.config.job import Job
from experiments.config.launching import Launch
from experiments.config.overrides import value_of
from experiments.config.planner import Planner
from experiments.evaluation.trained_model import release_trained_model
from experiments.report import joining
from experiments.report.writing import write_results
from experiments.store.runs import Run
from experiments.store.store import Store
from experiments.studies import carry_out, check, jobs_of, train
from mupax.errors import InputError
from mupax.files import remove_abandoned
from tasks.progress import notify


def reproduce(arguments: Namespace) -> int:
    composer, command, overrides = Composer(), arguments.artefact, arguments.overrides
    joins = command == "leaderboard" and value_of("method", overrides) is not None
    if arguments.results and not joins:
        raise InputError("--results is for `mupax reproduce leaderboard method=NAME`")
    if joins and value_of("profile", overrides) is None:
        overrides = [f"profile={joining.PUBLISHED_PROFILE}", *overrides]
    jobs = jobs_of(Planner(composer, overrides, command))
    published = joining.published_runs(arguments.results) if joins else None
    launch = Launch(composer, jobs[0].overrides)
    prepare(jobs, launch)
    if launch.place == "cluster":  # Each model is trained once, and before any job waits for it.
        models = {repr(job.task): job.overrides for job in jobs}
        launch.submit(partial(_train_for_all, _one_per_model_and_study(jobs)), [*models.values()])
    if launch.place == "here":
        launch.submit(carry_out, [job.overrides for job in jobs])
    elif not launch.failures():
        shards = [[*job.overrides, f"shard={n}"] for job in jobs for n in range(job.shards)]
        launch.submit(carry_out, shards)
    return finish(jobs, command, launch.failures(), published)


def prepare(jobs: Sequence[Job], launch: Launch) -> None:
    """Check every job before any work starts, and do what must precede the launcher."""
    for job in jobs:
        check(job)
    if launch.place != "cluster":
        warn_of_cpu(jobs)
    _remove_leftovers(jobs)
    if launch.place == "joblib":  # Here, on all cores: weights depend on the number of threads.
        for job in _one_per_model_and_study(jobs):
            train(job)
    release_trained_model()


def finish(
    jobs: Sequence[Job],
    command: str,
    failures: Sequence[str],
    published: Sequence[Run] | None = None,
) -> int:
    """Write the results, beside any `published` ones, and return the exit status."""
    release_trained_model()
    try:
        for out_dir in dict.fromkeys(job.task.out_dir for job in jobs):
            if published is None:
                write_results(out_dir, command)
            else:
                joining.write_standing(jobs, out_dir, published)
    finally:
        if failures:
            notify("\n  ".join(["These failed; the same command tries them again:", *failures]))
    return int(bool(failures))


def _one_per_model_and_study(jobs: Sequence[Job]) -> list[Job]:
    """A study may need a further model of the same task."""
    return [*{(repr(job.task), job.study): job for job in jobs}.values()]


def _train_for_all(jobs: Sequence[Job], leader: Job) -> None:
    for job in jobs:
        if job.task == leader.task:
            train(job)


def _remove_leftovers(jobs: Sequence[Job]) -> None:
    """Those of killed runs."""
    for out_dir in {job.task.out_dir for job in jobs}:
        Store(out_dir).remove_leftovers()
        remove_abandoned(out_dir)
        remove_abandoned(out_dir / "figures")
        remove_abandoned(out_dir / "sweeps", depth=2)
    for cache_dir in {job.task.cache_dir for job in jobs}:
        remove_abandoned(cache_dir, depth=2)
