"""Jobs of the demo, shrunk, and run on a simulated GPU."""

from functools import cache
from itertools import islice

from experiments.config.compose import Composer
from experiments.config.planner import Planner
from experiments.evaluation.runner import run_job
from experiments.evaluation.trained_model import release_trained_model
from experiments.studies import STUDIES
from tests.devices.simulation import NAME, simulated

SHRUNK = [
    "limit=1",
    "task.data.synthetic=40",
    "task.data.least_training=32",
    "task.train.epochs=1",
    "task.samples=40",
    "method.samples=40",
    "method.steps=4",
    "fair.steps=2",
]


composer = cache(Composer)


def planner(study, methods, *overrides):
    return Planner(composer(), [*SHRUNK, f"method={methods}", *overrides], study)


def run_on(kind, out, study, task, methods, *overrides):
    """Run the study's first job for each of the methods, with `device=auto`."""
    plan = planner(study, methods, f"out_dir={out}", *overrides)
    jobs = [*islice(STUDIES[study].jobs(plan, task), len(methods.split(",")))]
    if study == "sweep":  # Hydra's sweeper makes its jobs.
        jobs = [plan.job(study, f"task={task}", f"method={methods}")]
    with simulated(kind) as gpu:
        try:
            results = [run_job(job, STUDIES[study]) for job in jobs]
        finally:
            release_trained_model()
    assert results and not gpu.faults
    for run, failures in results:
        assert not failures and not run.failures and run.records
        assert run.provenance["hardware"]["device"] == (NAME if kind == "cuda" else kind)
    return [run for run, _ in results]
