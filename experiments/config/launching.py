"""A study's jobs are a list and no grid, so they go to Hydra's launcher without a sweeper."""

from collections.abc import Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.experimental.callback import Callback
from hydra.types import HydraContext, RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig

from experiments.config.compose import Composer
from experiments.config.job import Job
from experiments.config.overrides import key_of
from experiments.config.task_function import Launch


def launch(composer: Composer, jobs: Sequence[Job]) -> list[str]:
    """Carry out the jobs, and return a line for each failure."""
    plan = Launch(composer, jobs)
    queue = _Queue(plan, jobs[0])
    with plan.running():
        if plan.serial:
            queue.submit([job.overrides for job in jobs])
        else:
            if not plan.joblib:  # Each model is trained once, and before any job waits for it.
                plan.train_only = True
                queue.submit([job.overrides for job in plan.one_per_model])
                plan.train_only = False
            if not plan.noted_failures():
                queue.submit(
                    [[*job.overrides, f"shard={n}"] for job in jobs for n in range(job.shards)]
                )
    return plan.failures


class _Queue:
    """Hydra's launcher, with the jobs numbered as they come."""

    def __init__(self, plan: Launch, first: Job) -> None:
        config = plan.composer.compose([*first.overrides, *plan.log_overrides], RunMode.MULTIRUN)
        config.hydra.hydra_logging.root.level = "WARNING"  # Or it would list every job first.
        context = HydraContext(plan.composer.loader, _Callbacks(config))  # type: ignore[arg-type]
        self.launcher = Plugins.instance().instantiate_launcher(context, plan, config)
        self.plan, self.submitted = plan, 0

    def submit(self, batch: Sequence[Sequence[str]]) -> None:
        # The launcher adds Hydra's own keys to each job.
        batch = [[word for word in one if not key_of(word).startswith("hydra")] for one in batch]
        while batch:
            plan, first = self.plan, self.submitted
            self.submitted += len(batch)
            try:
                results = self.launcher.launch(batch, first)
            except BrokenProcessPool:  # One of joblib's workers died, and took the others along.
                waiting = [
                    one for n, one in enumerate(batch, first) if not plan.started(n).exists()
                ]
                if len(waiting) == len(batch):
                    raise
                plan.failures.append("a worker was killed, perhaps for want of memory")
                batch = waiting
                continue
            for number, result in enumerate(results, first):
                if result.status is not JobStatus.COMPLETED:
                    plan.failures.append(f"job {number} in {plan.folders[1]} did not finish")
            return


class _Callbacks(Callback):
    """Passes a launcher's two calls on to the callbacks in `hydra.callbacks`."""

    def __init__(self, config: DictConfig) -> None:
        self.callbacks = [instantiate(one) for one in config.hydra.callbacks.values()]

    def on_job_start(self, config: DictConfig, **arguments: Any) -> None:
        for callback in self.callbacks:
            callback.on_job_start(config=config, **arguments)

    def on_job_end(self, config: DictConfig, job_return: Any, **arguments: Any) -> None:
        for callback in reversed(self.callbacks):
            callback.on_job_end(config=config, job_return=job_return, **arguments)
