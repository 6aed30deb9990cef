"""Files as each format wrote them. They are never made again.

The export is a part of the results that 0.1.0 published. The rest is from synthetic data.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import mupax
from experiments.cli import main

FORMAT_1 = Path(__file__).parent / "formats" / "1"


def test_a_saved_explanation_opens_whole():
    e = mupax.Explanation.load(FORMAT_1 / "explanation.npz")
    with np.load(FORMAT_1 / "explanation.npz") as stored:
        for name in set(stored) - {"facts"}:
            np.testing.assert_array_equal(getattr(e, name), stored[name])
    assert (e.chunk, e.seed, e.estimator, e.converged) == ((2, 2), 3, "paper", None)
    assert e.accepted == np.sum(e.losses <= e.threshold) == 8


def test_an_explanation_of_format_2_opens_whole():
    path = FORMAT_1.with_name("2") / "explanation.npz"
    e = mupax.Explanation.load(path)
    with np.load(path) as stored:
        for name in set(stored) - {"facts"}:
            np.testing.assert_array_equal(getattr(e, name), stored[name])
    assert (e.kind, e.channel_axis, e.names) == ("image", 2, ("sky", "sea", "été"))
    assert (e.regions.min(), e.heatmap.shape) == (-1, (6, 8))
    assert e.unmasked_loss == np.logaddexp(0, -e.input[:2].sum() / 20)


def test_a_store_gives_the_table_that_it_gave_then(tmp_path):
    shutil.copytree(FORMAT_1 / "store", tmp_path / "store")
    assert main(["report", f"out_dir={tmp_path}"]) == 0
    assert_same_table("table1", FORMAT_1, tmp_path)
    assert (tmp_path / "figures" / "figure2.png").exists()


def test_an_export_gives_the_tables_that_it_gave_then(tmp_path):
    assert main(["report", f"--results={FORMAT_1 / 'export'}", f"out_dir={tmp_path}"]) == 0
    for name in ("table1", "fair"):
        assert_same_table(name, FORMAT_1 / "export", tmp_path)


def assert_same_table(table, *folders):
    then, now = (pd.read_csv(folder / f"{table}.csv") for folder in folders)
    assert {*then} <= {*now}
    # The intervals of scores have been corrected since.
    same = [name for name in then if "runtime" in name or not name.endswith(("_low", "_high"))]
    pd.testing.assert_frame_equal(now[same], then[same])


def test_an_adaptive_explanation_of_format_3_opens_whole():
    path = FORMAT_1.with_name("3") / "explanation.npz"
    e = mupax.Explanation.load(path)
    with np.load(path) as stored:
        for name in set(stored) - {"facts"}:
            np.testing.assert_array_equal(getattr(e, name), stored[name])
    assert (e.estimator, e.quantity, e.retention, e.threshold) == ("adaptive", "output", None, None)
    assert e.unmasked_loss == -e.input[:2, :3].sum()
