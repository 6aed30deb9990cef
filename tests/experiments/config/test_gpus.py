import subprocess
from dataclasses import replace

import pytest
import torch
from filelock import FileLock
from omegaconf import OmegaConf

from experiments.cli import reproduce, run
from experiments.config import gpus
from experiments.config.compose import Composer
from tests.experiments.tiny import run_of

MIXED = "cpu* (null)\nbig gpu:a100:4(S:0-1)\nbig (null)\n"


@pytest.fixture(scope="module")
def composer():
    return Composer()


@pytest.mark.parametrize(
    ("cluster", "words", "asked", "notice"),
    [
        ("main* gpu:2\n", "", 1, ""),
        ("main* gpu:2\n", "device=cpu", None, ""),
        ("main* gpu:2\n", "hydra.launcher.gres=gpu:a100:1", None, ""),
        ("main* gpu:2\n", "hydra.launcher.gpus_per_node=2", 2, ""),
        ("gpuless* (null)\n", "", None, "will use CPUs"),
        ("gpuless* (null)\n", "device=cuda", 1, ""),
        (MIXED, "", None, "hydra.launcher.partition to big"),
        (MIXED, "hydra.launcher.partition=big", 1, ""),
        (None, "", 1, ""),
    ],
)
def test_a_job_asks_for_a_gpu_where_it_can_use_one(
    composer, monkeypatch, capsys, cluster, words, asked, notice
):
    def sinfo(command, **_):
        if cluster is None:
            raise FileNotFoundError(command[0])
        return cluster

    monkeypatch.setattr(subprocess, "check_output", sinfo)
    gpus._may_have_gpus.cache_clear()
    config = composer.compose(["launcher=slurm", *words.split()])
    launcher = OmegaConf.to_container(config.hydra.launcher, resolve=True)
    assert launcher["gpus_per_node"] == asked
    assert launcher["max_num_timeout"] > 0
    printed = capsys.readouterr().err
    assert notice in printed if notice else not printed


@pytest.fixture
def show_gpus(monkeypatch):
    """`show_gpus(n)` shows that many, and lists those made current."""

    def show(count):
        current = []
        monkeypatch.setattr(torch.cuda, "is_available", lambda: count > 0)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
        monkeypatch.setattr(torch.cuda, "set_device", current.append)
        return current

    return show


@pytest.fixture(scope="module")
def task():
    return Composer().job([]).task


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_workers_take_the_gpus_in_turn_and_keep_them(task, show_gpus, tmp_path, device):
    current, places, task = show_gpus(3), [], replace(task, device=device)

    def new_worker():
        gpus._worker_number.cache_clear()
        chosen = gpus.on_own_gpu(task, tmp_path)
        assert gpus.on_own_gpu(task, tmp_path) == chosen
        places.append(gpus._worker_number(tmp_path))
        return chosen.device

    assert [new_worker() for _ in range(4)] == ["cuda:0", "cuda:1", "cuda:2", "cuda:0"]
    places[1][1].release()
    assert new_worker() == "cuda:1"
    assert current[::2] == [0, 1, 2, 0, 1]


@pytest.mark.parametrize(("device", "count"), [("cuda:1", 4), ("cpu", 4), ("auto", 1), ("auto", 0)])
def test_a_named_or_only_device_stays(task, show_gpus, tmp_path, device, count):
    current = show_gpus(count)
    assert gpus.on_own_gpu(replace(task, device=device), tmp_path).device == device
    assert not current


def test_a_joblib_job_runs_on_its_workers_gpu(mupax, out, show_gpus, monkeypatch):
    def carry_out(job, plain=run.carry_out):
        devices.append(job.task.device)
        return plain(replace(job, task=replace(job.task, device="cpu")))

    devices, logs = [], out / "here"
    monkeypatch.setattr(run, "carry_out", carry_out)
    monkeypatch.setattr(reproduce, "train", lambda _task: show_gpus(2))
    words = [
        "method=centre",
        "device=cuda",
        f"hydra.sweep.dir={logs}",
        "launcher=joblib",
        "hydra.launcher.n_jobs=1",
    ]
    (logs / ".workers").mkdir(parents=True)
    with FileLock(logs / ".workers" / "0.lock"):
        assert mupax("run", *words) == 0
    assert devices == ["cuda:1"]
    assert not run_of(out, "centre", "sweep").failures
