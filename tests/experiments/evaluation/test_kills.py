import json
import os
import re
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from experiments.store.store import Store
from experiments.studies import STUDIES
from tests.experiments.tiny import results

# Every task and study stays.
SHRUNK = [
    "method=mupax,gradcam,random",
    "limit=2",
    "task.data.synthetic=40",
    "task.data.least_training=40",
    "task.train.epochs=2",
    "task.samples=40",
    "fair.steps=2",
    "fair.subset=1",
    "fair.enumerated=0",
    "fair.timed=1",
    "device=cpu",
]
STAGES = {"data", "training", "maps", "records", "runs", "tables", "figures", "report"}


def files(out):
    found = (path.relative_to(out) for path in out.rglob("*") if path.is_file())
    return {path for path in found if path.parts[0] != "logs"}


def without_runtimes(path):
    table = pd.read_csv(path, dtype=str)
    rows = table[~table.isin(["seconds", "runtime_order"]).any(axis=1)]
    return rows.drop(columns=[name for name in table if name.startswith("runtime")])


@pytest.mark.slow
def test_the_demo_survives_200_kills(tmp_path):
    """About 20 minutes on one core."""
    command = [sys.executable, "-m", "tests.experiments.evaluation.killing", tmp_path, *SHRUNK]
    with (tmp_path / "attempts.jsonl").open("w") as file:
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        subprocess.run(
            command, stdout=file, env=environment, cwd=Path(__file__).parents[3], check=True
        )
    judge(tmp_path)


def judge(folder):
    first, *kills, last = map(json.loads, (folder / "attempts.jsonl").read_text().splitlines())
    print(Counter(one["stage"] for one in kills), Counter(one["signal"] for one in kills))
    assert (first["status"], last["status"], len(kills)) == (0, 0, 200)
    assert {one["stage"] for one in kills} == STAGES
    for one in kills:
        how = one["signal"]
        assert one["status"] == (-how if how == signal.SIGKILL else 128 + how)
    for one in (*kills, last):
        assert not re.search("Traceback|damaged|failed on", one["log"])

    calm, killed = folder / "calm", folder / "killed"
    assert {run.study for run in Store(killed).runs()} == STUDIES.keys() - {"sweep", "admission"}
    assert files(killed) <= files(calm)
    # Maps of further targets are stored where they come free, and made again only if needed.
    assert all(path.match("store/maps/*/*") for path in files(calm) - files(killed))
    assert results(killed) == results(calm)
    tables = [path.name for path in calm.glob("*.csv")]
    assert {"table1.csv", "table2.csv", "claims.csv"} < {*tables}
    for name in tables:
        pd.testing.assert_frame_equal(
            without_runtimes(killed / name), without_runtimes(calm / name)
        )
