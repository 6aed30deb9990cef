import os
import resource
import shutil
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool

import pytest
from hydra_plugins.hydra_joblib_launcher import _core as joblib_launcher

from tests.experiments.tiny import TINY, add_method, logged_jobs, results, table

RENDERS = True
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
# Runs a job, or an array's jobs in turn, once submitit has its number.
SBATCH = """\
id=$$; last=$(grep -oP 'array=0-\\K\\d+' "$1"); script=$(cat "$1")
(sleep 2; for n in $(seq 0 ${last:-0}); do
    [ $last ] && export SLURM_ARRAY_JOB_ID=$id SLURM_ARRAY_TASK_ID=$n
    SLURM_JOB_ID=$id bash -c "$script"; echo "$id${last:+_$n}|COMPLETED|node" >>STATES
done) &>/dev/null &
echo Submitted batch job $id"""


@pytest.mark.parametrize(("stop", "minutes"), [("pre-empted", 20), ("timed out", 2)])
@pytest.mark.slow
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


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """`slurm(name=script)` puts stand-ins for Slurm's programs on the path."""

    def install(**programs):
        for name, script in (programs | {"srun": 'shift 5; exec "$@"'}).items():
            (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    return install


@pytest.mark.slow
def test_slurms_jobs_are_waited_for_although_the_first_died(mupax, slurm, out, tmp_path, capsys):
    slurm(sbatch=SBATCH.replace("STATES", f"{tmp_path}/states"), sacct=f"cat {tmp_path}/states")
    (tmp_path / "states").write_text("JobID|State|NodeList\n")
    add_method(tmp_path, "doomed", "import os\nos._exit(1)")
    # It outlasts the time for which submitit waits for the dead job's result.
    folder = add_method(tmp_path, "slow", f"import time\ntime.sleep(6)\n{BRIGHTNESS}")
    words = [folder, "method=doomed,slow", "launcher=slurm", "shards=1"]
    assert mupax("reproduce", "table1", *words) == 1
    assert table(out, "table1").n.to_dict() == {"full": 6, "slow": 6}
    assert "doomed did not finish" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "partition"), [([], "from_shell"), (["hydra.launcher.partition=named"], "named")]
)
def test_slurm_gets_the_partition_and_trains_each_model_first(
    mupax, slurm, tmp_path, monkeypatch, capsys, words, partition
):
    slurm(
        sbatch=f'echo "$SBATCH_PARTITION" | cat - "$1" >{tmp_path}/sent; echo Full >&2; exit 1',
        sinfo="echo 'main* (null)'; echo 'from_shell gpu:1'; echo 'named gpu:1'",
    )
    monkeypatch.setenv("SBATCH_PARTITION", "from_shell")
    assert mupax("reproduce", "table1", "method=ig,lime", "launcher=slurm", "device=auto", *words)
    variable, *script = (tmp_path / "sent").read_text().splitlines()
    assert variable == partition
    assert {f"#SBATCH --partition={partition}", "#SBATCH --gpus-per-node=1"} <= {*script}
    assert not any("--array" in line for line in script)  # The two methods share one model.
    assert "the launcher stopped (Full" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "launcher"), [("o 2/${x}(1)", []), ("a${", ONE_WORKER)])
def test_a_folder_named_like_an_interpolation_gets_the_tables_and_logs(mupax, out, name, launcher):
    folder = out.parent / name
    shutil.copytree(out, folder)
    for command in (["run"], ["reproduce", "table1"]):
        assert mupax(*command, "method=centre", f"out_dir={folder}", *launcher) == 0
    assert table(folder, "table1").n["centre"] == 6
    assert [job.out_dir for job in logged_jobs(folder)] == [str(folder)] * 2


@pytest.mark.slow
def test_two_commands_share_one_out_dir(tmp_path):
    command = [sys.executable, "-m", "experiments", "reproduce", "table1", *TINY]
    started = [
        subprocess.Popen([*command, f"out_dir={tmp_path}", f"method={methods}"])
        for methods in ("centre,ig", "ig,edges")
    ]
    assert [process.wait() for process in started] == [0, 0]
    rows = table(tmp_path, "table1").n.to_dict()
    assert rows == dict.fromkeys(["full", "centre", "ig", "edges"], 6)
    assert len([*tmp_path.glob("store/models/*.safetensors")]) == 1


@pytest.mark.parametrize("launcher", [[], ONE_WORKER])
@pytest.mark.parametrize("room", [0, 3000, 20000])
def test_a_full_disk_ends_in_one_line(mupax, capsys, launcher, room):
    """A limit on the size of files stops the logs, the store or the charts."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        status = mupax("reproduce", "table1", "method=ig", *launcher)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    printed = capsys.readouterr().err
    assert (status, printed.count("File too large"), "Traceback" in printed) == (2, 1, False)
    assert printed.splitlines()[-1].startswith("mupax: ")
