"""Jobs under Hydra: in this process or in a launcher's workers, each with its folder of logs."""

import contextlib
import dataclasses
import logging
import math
import os
import shutil
import signal
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig
from submitit.core.utils import UncompletedJobError

from experiments.config.compose import Composer
from experiments.config.devices import warn_of_cpu
from experiments.config.extensions import VARIABLE, add_folders
from experiments.config.job import FailedSamplesError, Job
from experiments.config.overrides import LOG_KEYS, as_text, value_of
from experiments.config.workers import WaitingExecutor, on_own_gpu
from experiments.evaluation.trained_model import release_trained_model
from experiments.interrupts import Interrupted, interruptible, raise_if_interrupted
from experiments.store.store import Store
from experiments.studies import carry_out, check, train
from mupax.errors import InputError
from mupax.files import remove_abandoned, write_guards

FAILURES = "mupax.failures"


class _Stop(BaseException):
    """Carries an error out through Hydra, which would go on to the next job."""


class Launch:
    """Checks a command's jobs before any work starts. It is also the function that Hydra calls.

    Attributes:
        one_per_model: A job for each model that needs training.
        varied: The keys that a sweep varies.
        log_overrides: These pin the folder of logs, whose name holds the time.
        failures: A line for each, once `running` has ended.
    """

    def __init__(self, composer: Composer, jobs: Sequence[Job], varied: Sequence[str] = ()) -> None:
        for job in jobs:
            check(job)
        self.one_per_model = [*{(repr(job.task), job.study): job for job in jobs}.values()]
        self.composer, self.varied = composer, varied
        self.peers = {_place_of(job): job.peers for job in jobs if job.peers}
        self.user_path = os.environ.get(VARIABLE, "")
        hydra = composer.compose(jobs[0].overrides, RunMode.MULTIRUN).hydra
        self.folders = [Path(node.dir).expanduser() for node in (hydra.run, hydra.sweep)]
        self.log_overrides = [
            f"{key}={as_text(str(folder))}"
            for key, folder in zip(LOG_KEYS, self.folders, strict=True)
        ]
        self.serial = hydra.launcher._target_.endswith("BasicLauncher")
        self.joblib = "joblib" in hydra.launcher._target_
        self.train_only = False
        self.failures: list[str] = []
        if self.serial or self.joblib:
            warn_of_cpu(jobs)

    def __call__(self, config: DictConfig) -> Any:
        """Carry out the job that Hydra has composed, and return its measure.

        A worker's failures go to a file, since a launcher would report only the first.
        """
        hydra = HydraConfig.get()
        try:
            with contextlib.chdir(hydra.runtime.cwd):
                return self._here(config, hydra) if self.serial else self._in_worker(config, hydra)
        except Exception as error:
            if self.serial:
                raise _Stop from error
            raise

    def _here(self, config: DictConfig, hydra: Any) -> Any:
        measure, failures = self._carry_out(self._job(config, hydra))
        _note(failures, hydra)
        return measure

    def _in_worker(self, config: DictConfig, hydra: Any) -> Any:
        title, measure = hydra.runtime.output_dir, math.nan
        os.environ[VARIABLE] = self.user_path  # joblib may reuse an earlier command's worker.
        write_guards.add(raise_if_interrupted)
        self.started(hydra.job.num).mkdir(parents=True, exist_ok=True)
        try:
            add_folders()
            job = self._job(config, hydra)
            title = job.title
            # This stays if the worker is killed.
            _note([f"{title} did not finish; see {hydra.runtime.output_dir}"], hydra)
            # submitit ends a job by raising in its handler of a signal, which users may choose.
            handled = [one for one in signal.valid_signals() if callable(signal.getsignal(one))]
            measure, failures = interruptible(lambda: self._carry_out(job), handled)
        except Interrupted as stop:
            if stop.cause is None or isinstance(stop.cause, KeyboardInterrupt):
                raise
            if not isinstance(stop.cause, UncompletedJobError):
                raise SystemExit(
                    getattr(stop.cause, "code", str(stop.cause))
                ) from None  # Requeued.
            failures = [f"{title}: {stop.cause} Raise hydra.launcher.timeout_min"]
        except Exception as error:
            raise_if_interrupted()
            expected = isinstance(error, InputError | OSError)
            failures = [f"{title}: {error if expected else traceback.format_exc()}"]
        _note(failures, hydra)
        return measure

    def _carry_out(self, job: Job) -> tuple[Any, list[str]]:
        if self.joblib:
            job = dataclasses.replace(job, task=on_own_gpu(job.task, self.folders[1] / ".workers"))
        elif not self.serial:
            warn_of_cpu([job])
        if self.train_only:
            train(job)
            return None, []
        try:
            return carry_out(job), []
        except FailedSamplesError as error:
            measures = job.sweep.measure
            several = isinstance(measures, list) and len(measures) > 1
            return [math.nan] * len(measures or "") if several else math.nan, list(error.args)

    def _job(self, config: DictConfig, hydra: Any) -> Job:
        job = self.composer.job_of(config, hydra)
        # As a rule these name no row; but when they are swept, each value needs its own.
        swept = {key: config[key] for key in ("data_dir", "device") if key in self.varied}
        return dataclasses.replace(
            job,
            swept=tuple(self.varied),
            settings=job.settings | swept,
            peers=self.peers.get(_place_of(job), ()),
            parallel=not self.serial,
        )

    def started(self, number: int) -> Path:
        """What exists once a worker has begun that job."""
        return self.folders[1] / ".started" / str(number)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Hydra runs inside."""
        for stale in self._failure_files():
            stale.unlink()
        shutil.rmtree(self.started(0).parent, ignore_errors=True)
        self._tidy()
        if self.joblib:  # Here, on all cores: weights depend on the threads that trained them.
            for job in self.one_per_model:
                train(job)
            release_trained_model()
        try:
            with patch("submitit.AutoExecutor", WaitingExecutor):
                yield
        except _Stop as stop:
            raise stop.__cause__ or stop from None
        except Exception as error:
            raise_if_interrupted()
            if self.serial or isinstance(error, InputError):
                raise
            # What is stored still counts.
            cause = " ".join(str(error).split())[:300]
            self.failures.append(f"the launcher stopped ({cause}); see {self.folders[1]}")
        finally:
            release_trained_model()
            logging.root.setLevel(logging.WARNING)  # Or libraries' chatter would bury the tables.
        if not self.serial:
            self._tidy()
        self.failures += self.noted_failures()

    def noted_failures(self) -> list[str]:
        texts = (path.read_text("utf-8") for path in self._failure_files())
        return [line for text in texts for line in text.splitlines()]

    def _failure_files(self) -> list[Path]:
        return sorted({path for folder in {*self.folders} for path in folder.rglob(FAILURES)})

    def _tidy(self) -> None:
        tasks = [job.task for job in self.one_per_model]
        for out_dir in {task.out_dir for task in tasks}:
            Store(out_dir).remove_leftovers()
            remove_abandoned(out_dir)
            remove_abandoned(out_dir / "figures")
            remove_abandoned(out_dir / "sweeps", depth=2)
        for cache_dir in {task.cache_dir for task in tasks}:
            remove_abandoned(cache_dir, depth=2)


def _place_of(job: Job) -> tuple[str, str | None]:
    return job.study, value_of("task", job.overrides)


def _note(failures: Sequence[str], hydra: Any) -> None:
    path = Path(hydra.runtime.output_dir, FAILURES)
    if failures:
        path.write_text("\n".join(failures), "utf-8", "replace")
    else:
        path.unlink(missing_ok=True)
