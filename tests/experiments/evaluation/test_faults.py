import errno
import json
import logging
import os
import shutil
import signal
import subprocess
import sys

import pytest

from experiments.cli import main
from experiments.store.store import Store
from tests.experiments.tiny import TINY, add_method, logged_jobs, results, run_of, stamps, table

# Just before the n-th file of a pattern takes its place, so that no clock decides the moment.
KILLS_ITSELF = """
import itertools, pathlib, signal, sys
from experiments.cli import main

pattern, count, how, *words = sys.argv[1:]
seen = itertools.count(1)

def watch(event, paths):
    if event == "os.rename" and pathlib.Path(paths[1]).match(pattern) and next(seen) == int(count):
        signal.raise_signal(int(how))

signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs are deaf.
sys.addaudithook(watch)
sys.exit(main(words))
"""
BRIGHTNESS = "return [problem.input.mean(0).numpy() for _ in problem.targets]"
FAILS_ON_CLASS_ONE = f"assert problem.targets != [1], 'no ones'\n{BRIGHTNESS}"


@pytest.mark.slow
def test_a_killed_run_resumes_and_ends_in_the_same_numbers(tmp_path):
    def command(name):
        chosen = ["method=mupax", "limit=20", "task.samples=400", f"out_dir={tmp_path / name}"]
        return ["reproduce", "table1", *TINY, *chosen]

    moments = [
        ("models/*.safetensors", 1, signal.SIGKILL, -signal.SIGKILL),
        ("maps/*/*.npz", 3, signal.SIGINT, 130),
        ("maps/*/*.npz", 11, signal.SIGTERM, 143),
    ]
    store = tmp_path / "killed" / "store"
    for pattern, count, how, status in moments:
        script = [sys.executable, "-c", KILLS_ITSELF, pattern, str(count), str(int(how))]
        ended = subprocess.run([*script, *command("killed")], capture_output=True, check=False)
        assert ended.returncode == status
        assert b"Traceback" not in ended.stderr
    done = stamps(store.parent, "records", "models")
    assert main(command("killed")) == main(command("calm")) == 0
    assert done.items() < stamps(store.parent, "records", "models").items()
    assert not [*store.rglob("*.partial"), *store.rglob("*.training")]
    assert results(tmp_path / "killed") == results(tmp_path / "calm")
    assert run_of(store.parent, "full").task == run_of(tmp_path / "calm", "full").task


def test_the_next_run_clears_what_kills_left_anywhere(mupax, out):
    (weights,) = out.glob("store/models/*.safetensors")
    folders = [".", "figures", "sweeps/a/figures", "cache/arrays/zz", "store/maps/zz"]
    left = [out / folder / f".{'0' * 32}.partial" for folder in folders]
    left += [weights.with_suffix(".training"), weights.with_name(".tmpAb12Cd")]
    needed = [weights.with_name(name) for name in ("paused.training", "redone.training")]
    for path in (*left, *needed, weights.with_name("redone.safetensors")):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        os.utime(path, (0, 0))
    with Store(out).lock("redone"):
        assert mupax("run", "method=centre") == 0
    assert [path for path in (*left, *needed) if path.exists()] == needed


def test_a_full_disk_stops_the_run_and_spoils_nothing(mupax, out, monkeypatch, capsys):
    room = iter(range(9))

    def fsync(_descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert mupax("reproduce", "table1", "method=mupax") == 2
    last = capsys.readouterr().err.splitlines()[-1]
    assert "No space left" in last
    assert "store" in last
    assert not list(out.rglob("*.partial"))
    assert mupax("reproduce", "table1", "method=mupax") == 0
    assert "damaged" not in capsys.readouterr().err


@pytest.mark.parametrize(
    "launcher",
    [
        [],
        ["launcher=joblib", "hydra.launcher.n_jobs=2"],
        pytest.param(
            ["hydra/launcher=submitit_local", "hydra.launcher.timeout_min=9", "shards=2"],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["serial", "joblib", "submitit"],
)
def test_every_launcher_gives_the_serial_result_and_names_each_failure(
    mupax, out, tmp_path, capsys, launcher
):
    words = ["reproduce", "table1", add_method(tmp_path, "picky", FAILS_ON_CLASS_ONE)]
    words.append("method=picky")
    level = logging.root.level
    assert mupax(*words, *launcher) == 1
    assert logging.root.level == level
    failed = run_of(out, "picky").failures
    printed = capsys.readouterr().err
    assert table(out, "table1").n.to_dict() == {"full": 6, "picky": 3}
    assert len(failed) == 3
    assert all(f"failed on {sample}: AssertionError: no ones" in printed for sample in failed)
    jobs = logged_jobs(out)
    assert {(job.method._target_, job.study, job.limit) for job in jobs} == {
        ("picky.Mine", "paper", 6)
    }
    assert {job.shard for job in jobs} - {None} == ({0, 1} if launcher else set())
    assert any("no ones" in log.read_text("utf-8") for log in out.glob("logs/*/*/mupax.log"))
    if launcher:
        shutil.copytree(out / "store" / "models", tmp_path / "serial" / "store" / "models")
        assert mupax(*words, f"out_dir={tmp_path / 'serial'}") == 1
        assert results(out) == results(tmp_path / "serial")


def test_damaged_files_are_named_and_made_again(mupax, out, capsys):
    mupax("reproduce", "table1", "method=ig")
    expected = results(out)
    files = list(stamps(out, "records", "maps", "models", "runs", "examples", "inputs"))
    for path in files:
        content = bytearray(path.read_bytes())
        content[len(content) * 2 // 5] ^= 1
        # Most of a small archive is headers, in which not every bit matters.
        path.write_bytes(content[:-30] if "examples" in path.parts else content)
    capsys.readouterr()
    assert mupax("reproduce", "table1", "method=ig") == 0
    named = {line.split(" is damaged")[0] for line in capsys.readouterr().err.splitlines()}
    kinds = {path.relative_to(out / "store").parts[0] for path in files if str(path) in named}
    assert kinds == {"records", "maps", "models", "runs", "examples", "inputs"}
    assert results(out) == expected


def test_changed_data_or_settings_never_meet_a_stale_result(mupax, out):
    mupax("reproduce", "table1", "method=ig,gradcam")
    seen = [run_of(out, "ig").task.fingerprint]
    for change in ["task.train.seed=1", "task.data.split_seed=1", "task.train.epochs=3"]:
        maps = len(stamps(out, "maps"))
        mupax("reproduce", "table1", "method=ig", change)
        assert len(stamps(out, "maps")) == maps + 6
        assert list(table(out, "table1").method) == ["full", "ig"]
        seen.append(run_of(out, "ig").task.fingerprint)
    assert len(set(seen)) == 4


def test_a_newer_store_is_refused_untouched(mupax, out, capsys):
    (out / "store" / "format.json").write_text(json.dumps({"format": 99}))
    before = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    assert mupax("reproduce", "table1") == mupax("report") == 2
    assert "format 99" in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*")} == before


def test_a_real_profile_never_falls_back_to_synthetic_data(tmp_path, capsys):
    assert main(["reproduce", "all", "profile=laptop", f"data_dir={tmp_path}"]) == 2
    assert "mupax data download task=gtzan" in capsys.readouterr().err
