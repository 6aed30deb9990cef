"""`mupax reproduce`: run a study's jobs, and write its tables."""

from argparse import Namespace
from collections.abc import Sequence

from experiments.config.compose import Composer
from experiments.config.job import Job
from experiments.config.launching import launch
from experiments.config.planner import Planner
from experiments.report.writing import write_results
from experiments.studies import jobs_of
from tasks.progress import notify


def reproduce(arguments: Namespace) -> int:
    composer = Composer()
    jobs = jobs_of(Planner(composer, arguments.overrides, arguments.artefact))
    return finish(jobs, arguments.artefact, launch(composer, jobs))


def finish(jobs: Sequence[Job], command: str, failures: Sequence[str]) -> int:
    """Write the results, and return the exit status."""
    try:
        for out_dir in dict.fromkeys(job.task.out_dir for job in jobs):
            write_results(out_dir, command)
    finally:
        if failures:
            notify("\n  ".join(["These failed; the same command tries them again:", *failures]))
    return int(bool(failures))
