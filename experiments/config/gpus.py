"""Which GPU a launcher's job gets."""

import subprocess
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from itertools import count
from pathlib import Path

import torch
from filelock import BaseFileLock, FileLock, Timeout
from omegaconf import DictConfig

from experiments.config.job import TaskConfig
from tasks.progress import notify


def on_own_gpu(task: TaskConfig, folder: Path) -> TaskConfig:
    """The workers that share `folder` take the visible GPUs in turn, unless one was named."""
    gpus = torch.cuda.device_count() if task.device in ("auto", "cuda") else 0
    if gpus < 2 or not torch.cuda.is_available():
        return task
    index = _worker_number(folder)[0] % gpus
    torch.cuda.set_device(index)  # Or each worker would also hold memory on the first.
    return replace(task, device=f"cuda:{index}")


def slurm_gpus(device: str, *, _parent_: DictConfig) -> int | None:
    """The `${slurm_gpus:...}` of conf/launcher/slurm.yaml, whose settings are `_parent_`.

    One, unless the run is for the CPU, or may be and the partition has no GPU.
    """
    asked = [_parent_.get("gres"), _parent_.get("gpus_per_task")]
    asked += [key for key in _parent_.get("additional_parameters") or {} if key.startswith("gpus")]
    if any(asked) or device in ("cpu", "mps"):
        return None
    return 1 if device != "auto" or _may_have_gpus(_parent_.get("partition")) else None


@lru_cache(maxsize=1)
def _worker_number(folder: Path) -> tuple[int, BaseFileLock]:
    """The lowest number that no living worker has, with the lock that keeps it."""
    folder.mkdir(parents=True, exist_ok=True)
    numbers = count()
    while True:
        lock = FileLock(folder / f"{(number := next(numbers))}.lock", timeout=0)
        with suppress(Timeout):
            lock.acquire()
            return number, lock


@cache
def _may_have_gpus(partition: str | None) -> bool:
    try:
        listed = subprocess.check_output(
            ["sinfo", "--all", "--noheader", "--format=%P %G"], text=True, timeout=60
        )
    except (OSError, subprocess.SubprocessError):
        return True  # Better a refusal from Slurm than days on a CPU.
    with_gpus = {line.split()[0] for line in listed.splitlines() if "gpu" in line.partition(" ")[2]}
    names = {name.rstrip("*") for name in with_gpus}
    # A star marks the default.
    if names & {*partition.split(",")} if partition else with_gpus - names:
        return True
    hint = f"; for one, set hydra.launcher.partition to {' or '.join(sorted(names))}"
    notify(f"The partition has no GPU, so the jobs will use CPUs{hint if names else ''}")
    return False
