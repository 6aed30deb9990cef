"""Runs a function on jobs through Hydra: here, in joblib's workers, or on a cluster."""

import errno
import logging
import math
import os
import sys
import tempfile
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import chdir, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import HydraContext
from hydra.utils import instantiate
from omegaconf import DictConfig
from submitit import SlurmJob
from submitit.core.utils import UncompletedJobError

from experiments.config.compose import Composer
from experiments.config.devices import warn_of_cpu
from experiments.config.extensions import make_importable
from experiments.config.gpus import on_own_gpu
from experiments.config.job import FailedSamplesError, Job
from experiments.config.overrides import LOG_KEYS, as_text, key_of
from mupax.errors import InputError
from mupax.files import write_text

LARGEST_ARRAY = 1000  # Slurm's default MaxArraySize is 1001.
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Launch:
    """One command's use of Hydra's launcher. `overrides` choose it, and the folder of logs.

    A launcher would report only the first failure, and none of a killed job. So each job leaves a
    note that it did not finish, and replaces that with its failures.

    Attributes:
        place: Where the jobs run: "here", "joblib" or "cluster".
        swept: The keys that a sweep varies.
    """

    def __init__(
        self,
        composer: Composer,
        overrides: Sequence[str],
        swept: Sequence[str] = (),
        multirun: bool = True,
    ) -> None:
        self.composer, self.overrides, self.swept = composer, overrides, tuple(swept)
        self._hydra = composer.compose(overrides).hydra
        launcher = self._hydra.launcher._target_.rpartition(".")[2]
        self.place = {"BasicLauncher": "here", "JoblibLauncher": "joblib"}.get(launcher, "cluster")
        self._on_slurm = launcher == "SlurmLauncher"
        self._cwd, self._submitted, self._stopped = Path.cwd(), 0, list[str]()
        self._multirun = multirun or self.place != "here"  # A single run ignores the launcher.
        logs = self._hydra.sweep.dir if self._multirun else self._hydra.run.dir
        self._logs = self._cwd / Path(logs).expanduser()
        self._notes = self._logs / f".notes-{uuid.uuid4().hex}"

    def run_application(self, function: Callable[[Job], Any], words: list[str]) -> None:
        """Hydra's own command line, which may hold a sweep."""
        with self._running() as logs:
            kept = [word for word in words if key_of(word) not in LOG_KEYS]
            mode = ["--multirun"] if self._multirun else []
            hydra_main(self.composer, self._for_hydra(function), [*logs, *kept, *mode])

    def submit(self, function: Callable[[Job], Any], jobs: Sequence[Sequence[str]]) -> None:
        """Jobs, given by their overrides, that form no grid and so need no sweeper."""
        with self._running() as logs:
            config = self.composer.compose([*self.overrides, *logs])
            config.hydra.hydra_logging.root.level = "WARNING"  # Or it would list every job.
            context = HydraContext(self.composer.loader, _Callbacks(config))  # type: ignore[arg-type]
            task = self._for_hydra(function)
            launcher = Plugins.instance().instantiate_launcher(context, task, config)
            # The launcher adds Hydra's own keys to each job.
            waiting = [[word for word in job if not _is_hydras(word)] for job in jobs]
            while waiting:
                batch, waiting = waiting[:LARGEST_ARRAY], waiting[LARGEST_ARRAY:]
                first, self._submitted = self._submitted, self._submitted + len(batch)
                try:
                    launcher.launch(batch, first)
                except BrokenProcessPool:  # One of joblib's workers died, with those beside it.
                    left = [job for n, job in enumerate(batch, first) if not self._note(n).exists()]
                    if left == batch:
                        raise
                    waiting += left

    def failures(self) -> list[str]:
        """A line for each so far."""
        notes = sorted(self._notes.glob("[0-9]*"), key=lambda path: int(path.name))
        return [
            *(line for path in notes for line in path.read_text("utf-8").splitlines()),
            *self._stopped,
        ]

    def _note(self, number: int) -> Path:
        return self._notes / str(number)

    def _for_hydra(self, function: Callable[[Job], Any]) -> Callable[[DictConfig], Any]:
        def task(config: DictConfig) -> Any:
            try:
                with chdir(self._cwd):  # joblib reuses workers, and hydra.job.chdir moves them.
                    return self._run_job(function, config)
            except Exception as error:
                raise _Stop(error) from None

        return task

    def _run_job(self, function: Callable[[Job], Any], config: DictConfig) -> Any:
        make_importable(self.composer.users_folders)
        hydra = HydraConfig.get()
        job = self.composer.job_of(config, hydra)
        # As a rule these name no row; but when they are swept, each value needs its own.
        places = {key: config[key] for key in ("data_dir", "device") if key in self.swept}
        job = replace(job, swept=self.swept, settings=job.settings | places)
        note = self._note(hydra.job.get("num", 0))  # type: ignore[attr-defined]
        write_text(note, f"{job.title} did not finish; it is job {note.name} in {self._logs}")
        result, failures = _unmeasured(job), list[str]()
        try:
            if self.place == "joblib":
                job = replace(job, task=on_own_gpu(job.task, self._logs / ".workers"))
            elif self.place == "cluster":
                warn_of_cpu([job])
            result = function(job)
        except FailedSamplesError as error:
            failures += error.args
        except Exception as error:
            if self.place == "here" or getattr(error, "errno", None) in DISK_FULL:
                raise
            expected = isinstance(error, InputError | OSError | UncompletedJobError)
            failures.append(f"{job.title}: {error if expected else traceback.format_exc()}")
        write_text(note, "\n".join(failures).encode(errors="replace").decode())
        return result

    @contextmanager
    def _running(self) -> Iterator[list[str]]:
        """Gives the overrides that pin the folder of logs, whose name holds the time."""
        # A worker starts with `python -m`, which would put a user's tasks.py before our package.
        variables = {"PYTHONSAFEPATH": "1"}
        if partition := self._hydra.launcher.get("partition"):
            variables["SBATCH_PARTITION"] = partition  # sbatch prefers this to the job's script.
        with _own_process_state(variables), self._plain_name(self._logs) as logs:
            try:
                yield [f"{key}={as_text(str(logs))}" for key in LOG_KEYS]
            except _Stop as stop:
                raise stop.args[0] from None
            except Exception as error:
                if self.place == "here" or isinstance(error, InputError | OSError):
                    raise
                # What is stored still counts. Hydra gives up at the first dead job.
                if self._on_slurm:
                    for sent in self._logs.glob(".submitit/*/*_submitted.pkl"):
                        SlurmJob(sent.parents[1] / "%j", sent.parent.name).wait()
                cause = " ".join(str(error).split())[:300]
                self._stopped.append(f"the launcher stopped ({cause}); see {self._logs}")

    @contextmanager
    def _plain_name(self, folder: Path) -> Iterator[Path]:
        """Hydra reads a `${` in its own output folder as a reference, so it gets a link to it."""
        if "${" not in str(folder):
            yield folder
        elif self._on_slurm:  # The nodes would not see the link.
            raise InputError(f"Slurm's logs cannot go to {folder}; set hydra.run.dir=FOLDER")
        else:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory() as parent:
                Path(parent, "logs").symlink_to(folder, target_is_directory=True)
                yield Path(parent, "logs")


def hydra_main(composer: Composer, task: Callable[[DictConfig], Any], words: list[str]) -> None:
    """Run `task` as a Hydra application with this command line."""
    application = hydra.main(str(composer.config_path), composer.config_name, "1.3")(task)
    # Hydra's completion knows no subcommands.
    line = os.environ.get("COMP_LINE", "").replace(" run ", " ", 1)
    with _own_process_state({"HYDRA_FULL_ERROR": "1", "COMP_LINE": line}):
        sys.argv = ["mupax", *words]
        try:
            application()
        except (HydraException, ValueError) as error:
            raise InputError(" ".join(str(error).split())) from error
        except SystemExit as stop:
            if stop.code:
                raise


class _Stop(BaseException):
    """Carries an error out through Hydra, which would go on to the next job."""


class _Callbacks(Callback):
    """Passes a launcher's two calls on to the callbacks in `hydra.callbacks`."""

    def __init__(self, config: DictConfig) -> None:
        self.callbacks = [*map(instantiate, config.hydra.callbacks.values())]

    def on_job_start(self, config: DictConfig, **arguments: Any) -> None:
        for callback in self.callbacks:
            callback.on_job_start(config=config, **arguments)

    def on_job_end(self, config: DictConfig, job_return: Any, **arguments: Any) -> None:
        for callback in reversed(self.callbacks):
            callback.on_job_end(config=config, job_return=job_return, **arguments)


def _is_hydras(override: str) -> bool:
    return key_of(override).startswith(("hydra.", "hydra/"))


def _unmeasured(job: Job) -> float | list[float]:
    """What a failed job returns, so that a sweeper cannot gain by losing the hard samples."""
    names = job.sweep.measure
    return [math.nan] * len(names) if isinstance(names, list) and len(names) > 1 else math.nan


@contextmanager
def _own_process_state(variables: dict[str, str]) -> Iterator[None]:
    """Set these variables. Afterwards restore them, with `sys.argv` and the loggers."""
    environment, argv = dict(os.environ), sys.argv
    loggers = [(log, log.handlers[:], log.level) for log in map(logging.getLogger, ("", "mupax"))]
    os.environ.update(variables)
    try:
        yield
    finally:
        sys.argv = argv
        for name in variables:
            del os.environ[name]
        os.environ.update(environment)
        for log, handlers, level in loggers:
            for handler in {*log.handlers} - {*handlers}:
                with suppress(OSError):  # The disk may be full.
                    handler.close()
            log.handlers = handlers
            log.setLevel(level)
