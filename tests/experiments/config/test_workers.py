import os
import signal
import time
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch
from filelock import FileLock
from hydra_plugins.hydra_joblib_launcher import _core as joblib_launcher
from submitit.core.utils import UncompletedJobError

from experiments.config import task_function, workers
from experiments.config.compose import Composer
from experiments.config.extensions import add_folders
from experiments.config.launching import launch
from experiments.config.planner import Planner
from experiments.store.store import Store
from experiments.studies import jobs_of
from tests.experiments.tiny import TINY, add_method, results, run_of, stamps, table

ONE_WORKER = ["launcher=joblib", "hydra.launcher.n_jobs=1", "shards=1"]  # It is this process.
BRIGHTNESS = "return [problem.input.mean(0).numpy() for _ in problem.targets]"
# Each call leaves a line. The fourth, on the third sample, waits for the job to be stopped.
SLOW_ONCE = f"""\
import os, signal, time
with open(os.environ["CALLS"], "a+") as calls:
    print(os.getpid(), file=calls)
    calls.seek(0)
    slow = len(calls.readlines()) == 4
if slow and os.environ["STOP"] == "pre-empted":
    signal.raise_signal(signal.SIGUSR2)
time.sleep(600 * slow)
{BRIGHTNESS}"""


@pytest.mark.parametrize(
    ("stop", "minutes"), [("pre-empted", 20), pytest.param("timed out", 2, marks=pytest.mark.slow)]
)
def test_a_stopped_job_is_requeued_and_resumes(mupax, out, tmp_path, monkeypatch, stop, minutes):
    monkeypatch.setenv("STOP", stop)
    calls = tmp_path / "calls"
    monkeypatch.setenv("CALLS", str(calls))
    words = ["run", add_method(tmp_path, "slow", SLOW_ONCE), "method=slow"]
    launcher = ["hydra/launcher=submitit_local", f"hydra.launcher.timeout_min={minutes}"]
    assert mupax(*words, *launcher) == 0
    processes = calls.read_text().split()
    # Besides the six samples, each process warms up, and all but the last lose one call.
    assert len(processes) <= 6 + 2 * len({*processes}) - 1
    assert processes[3] != processes[4]
    assert mupax(*words, f"out_dir={tmp_path / 'serial'}") == 0
    assert results(out) == results(tmp_path / "serial")


@pytest.mark.parametrize("requeued", [True, False])
def test_the_end_of_a_jobs_time_is_no_failure_of_its_method(out, tmp_path, requeued):
    def time_is_up(_number, _frame):
        raise SystemExit(144) if requeued else UncompletedJobError("Timed out too many times.")

    body = "import signal\ntry: signal.raise_signal(signal.SIGUSR2)\nfinally: raise ValueError"
    add_method(tmp_path, "late", body)
    add_folders([tmp_path])
    composer, before = Composer(), stamps(out, "records")
    jobs = jobs_of(
        Planner(composer, [*TINY, *ONE_WORKER, f"out_dir={out}", "method=late"], "table1")
    )
    handler = signal.signal(signal.SIGUSR2, time_is_up)
    try:
        if requeued:
            with pytest.raises(SystemExit, match="144"):
                launch(composer, jobs)
        else:
            (failure,) = launch(composer, jobs)
            assert "late: Timed out too many times. Raise hydra.launcher.timeout_min" in failure
    finally:
        signal.signal(signal.SIGUSR2, handler)
    assert stamps(out, "records") == before
    assert not Store(out).runs()


def test_the_jobs_after_a_killed_joblib_worker_still_run(mupax, out, tmp_path, monkeypatch, capsys):
    def run_job(plain=joblib_launcher.run_job, **arguments):
        try:
            return plain(**arguments)
        except SystemExit:
            raise BrokenProcessPool from None

    monkeypatch.setattr(joblib_launcher, "run_job", run_job)
    folder = add_method(tmp_path, "doomed", "raise SystemExit")
    assert mupax("reproduce", "table1", folder, "method=doomed,centre", *ONE_WORKER) == 1
    assert table(out, "table1").n.to_dict() == {"full": 6, "centre": 6}
    assert "cats_dogs paper: doomed did not finish" in capsys.readouterr().err


def test_all_jobs_are_waited_for_although_the_first_died(tmp_path, monkeypatch):
    def job(number):
        if number == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.5)
        (tmp_path / f"done{number}").touch()

    monkeypatch.setattr(workers, "LARGEST_ARRAY", 2)
    executor = workers.WaitingExecutor(tmp_path / "jobs", cluster="local")
    with pytest.raises(workers.DeadJobsError, match="1 of 3 jobs died"):
        executor.map_array(job, range(3))
    assert {path.name for path in tmp_path.glob("done*")} == {"done1", "done2"}


def test_slurms_queue_tells_of_a_dead_job_where_no_accounts_are_kept(tmp_path, monkeypatch):
    def job(name):
        paths = SimpleNamespace(result_pickle=tmp_path / name)
        return SimpleNamespace(job_id=name, paths=paths, done=lambda: False)

    # 7_1 drops out once while it is requeued, and once squeue gives no answer.
    answers = [{"7_0", "7_1"}, set(), {"7_1"}, None, {"7_1"}, set(), set()]
    monkeypatch.setattr(workers, "_queued", lambda: answers.pop(0))
    monkeypatch.setattr(workers, "SECONDS_BETWEEN_QUERIES", 0)
    monkeypatch.setattr(workers, "SECONDS_BETWEEN_LOOKS", 0)
    workers._wait([job("7_0"), job("7_1")], on_slurm=True)
    assert not answers


@pytest.fixture
def gpus(monkeypatch):
    """`gpus(n)` shows that many, as CUDA_VISIBLE_DEVICES would, and lists those made current."""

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
def test_workers_take_the_gpus_in_turn_and_keep_them(task, gpus, tmp_path, device):
    current, places, task = gpus(3), [], replace(task, device=device)

    def new_worker():
        workers._place.cache_clear()
        chosen = workers.on_own_gpu(task, tmp_path)
        assert workers.on_own_gpu(task, tmp_path) == chosen
        places.append(workers._place(tmp_path))
        return chosen.device

    assert [new_worker() for _ in range(4)] == ["cuda:0", "cuda:1", "cuda:2", "cuda:0"]
    places[1][1].release()
    assert new_worker() == "cuda:1"
    assert current[::2] == [0, 1, 2, 0, 1]


@pytest.mark.parametrize(("device", "count"), [("cuda:1", 4), ("cpu", 4), ("auto", 1), ("auto", 0)])
def test_a_named_or_only_device_stays(task, gpus, tmp_path, device, count):
    current = gpus(count)
    assert workers.on_own_gpu(replace(task, device=device), tmp_path).device == device
    assert not current


def test_a_joblib_job_runs_on_its_workers_gpu(mupax, out, gpus, monkeypatch):
    def carry_out(job, plain=task_function.carry_out):
        devices.append(job.task.device)
        return plain(replace(job, task=replace(job.task, device="cpu")))

    devices, logs = [], out / "here"
    monkeypatch.setattr(task_function, "carry_out", carry_out)
    monkeypatch.setattr(task_function, "train", lambda _task: gpus(2))
    words = ["method=centre", "device=cuda", f"hydra.sweep.dir={logs}", *ONE_WORKER]
    (logs / ".workers").mkdir(parents=True)
    with FileLock(logs / ".workers" / "0.lock"):
        assert mupax("run", *words) == 0
    assert devices == ["cuda:1"]
    assert not run_of(out, "centre", "sweep").failures
