"""Jobs of the demo, shrunk, and run on a simulated GPU."""

from functools import cache
from itertools import islice

from experiments.config.compose import Composer
from experiments.config.planner import Planner
from experiments.evaluation.trained_model import release_trained_model
from experiments.store import Store
from experiments.studies import STUDIES, carry_out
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


def run_on(kind, out, study, task, methods, *overrides, command=None):
    """Run the study's first job for each of the methods, with `device=auto`."""
    words = [*SHRUNK, f"task={task}", f"method={methods}", f"out_dir={out}", *overrides]
    plan = Planner(composer(), words, command or study)
    if study == "sweep":  # Hydra's sweeper makes its jobs.
        jobs = [plan.job(study, f"task={task}", f"method={methods}")]
    else:
        jobs = [*islice(STUDIES[study].jobs(plan), len(methods.split(",")))]
    runs = []
    with simulated(kind) as gpu:
        try:
            for job in jobs:
                carry_out(job)
                runs.append([run for run in Store(out).runs() if run.method == job.method_info][-1])
        finally:
            release_trained_model()
    assert runs and not gpu.faults
    for run in runs:
        assert not run.failures and run.records
        assert run.provenance["hardware"]["device"] == (NAME if kind == "cuda" else kind)
    return runs
