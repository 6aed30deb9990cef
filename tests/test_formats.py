"""Files as each format wrote them. They are never made again.

The export is a part of the results that 0.1.0 published. The rest is from synthetic data.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mupax
from experiments.cli import main
from experiments.store import Store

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


def test_an_export_gives_the_figures_that_it_gave_then(tmp_path):
    assert main(["report", f"--results={FORMAT_1 / 'export'}", f"out_dir={tmp_path}"]) == 0
    assert_same_table("table1", FORMAT_1 / "export", tmp_path)
    assert_shows_the_fair_table(FORMAT_1 / "export" / "fair.csv", tmp_path, "own budgets, 10")


def test_every_study_of_a_store_of_0_2_0_is_shown(tmp_path):
    then = FORMAT_1 / "store_0.2.0"
    shutil.copytree(then / "store", tmp_path / "store")
    assert main(["report", f"out_dir={tmp_path}"]) == 0
    assert_shows_the_fair_table(then / "fair.csv", tmp_path, "own budgets, 2")
    assert_shows_the_fair_table(then / "budget.csv", tmp_path, "MuPAX's passes")
    now = compared(tmp_path, "own budgets, true regions")
    for row in pd.read_csv(then / "truth.csv").itertuples():
        assert now["mupax", row.measure] == pytest.approx(row.value)
        assert now["mupax", f"{row.measure}_pooled"] == pytest.approx(row.pooled)
    seconds = compared(tmp_path, "own budgets, timed").xs("seconds", level="measure").to_dict()
    timed = pd.read_csv(then / "timing.csv").set_index("method").runtime_mean
    assert seconds == pytest.approx(timed.to_dict())
    for table, columns in {
        "leakage": ["rate"],
        "convergence": ["error", "bias"],
        "curves": ["confidence"],
        "kept_curves": ["macro_f1"],
        "sweeps": ["macro_f1", "faithfulness", "localisation", "divergence", "method.samples"],
    }.items():
        old, new = (pd.read_csv(folder / f"{table}.csv") for folder in (then, tmp_path))
        assert all(np.isin(old[name].round(5), new[name].round(5)).all() for name in columns), table


@pytest.mark.parametrize("is_export", [False, True])
def test_a_store_and_an_export_of_format_2_give_the_tables_that_they_gave_then(tmp_path, is_export):
    then = FORMAT_1.with_name("2")
    if not is_export:
        shutil.copytree(then / "store", tmp_path / "store")
    source = [f"--results={then / 'export'}"] if is_export else []
    assert main(["report", *source, f"out_dir={tmp_path}"]) == 0
    for table in ("table1", "comparison"):
        assert_same_table(table, then, tmp_path)


def test_a_run_that_shares_an_old_file_can_be_removed_alone(tmp_path):
    shutil.copytree(FORMAT_1 / "store_0.2.0" / "store", tmp_path / "store")
    before = {run.id: run for run in Store(tmp_path).runs()}
    (gone,) = (name for name, run in before.items() if run.method.name == "gradcam")
    Store(tmp_path).remove_runs({gone})
    assert {run.id: run for run in Store(tmp_path).runs()} | {gone: before[gone]} == before
    assert len(Store(tmp_path).runs()) == len(before) - 1


def compared(folder, budget):
    rows = pd.read_csv(folder / "comparison.csv")
    return rows[rows.budget.str.startswith(budget)].set_index(["method", "measure"]).value


def assert_shows_the_fair_table(path, folder, budget):
    then, now = pd.read_csv(path).query("method != 'full'"), compared(folder, budget)
    kept = pd.read_csv(folder / "kept_curves.csv")
    kept = kept[kept.budget.str.startswith(budget)].set_index(["method", "mask", "keep"])
    for row in then.to_dict("records"):
        is_pooled = row["resolution"] == "pooled"
        mask = f"{row['target']} target" + (", pooled" if is_pooled else "")
        own = kept.loc[row["method"], mask, 0.5]
        assert (own.macro_f1, own.agreement) == pytest.approx((row["macro_f1"], row["agreement"]))
        for name in ("insertion_zero", "deletion_blur", "stability", "input_correlation"):
            if pd.notna(row.get(name)):
                shown = now[row["method"], name + ("_pooled" if is_pooled else "")]
                assert shown == pytest.approx(row[name], abs=1e-6)


def assert_same_table(table, *folders):
    then, now = (pd.read_csv(folder / f"{table}.csv") for folder in folders)
    assert {*then} <= {*now}
    # The intervals of scores, and of means of few samples, have been corrected since.
    same = [name for name in then if not name.endswith(("_low", "_high"))]
    pd.testing.assert_frame_equal(now[same], then[same], atol=1e-6)


def test_an_adaptive_explanation_of_format_3_opens_whole():
    path = FORMAT_1.with_name("3") / "explanation.npz"
    e = mupax.Explanation.load(path)
    with np.load(path) as stored:
        for name in set(stored) - {"facts"}:
            np.testing.assert_array_equal(getattr(e, name), stored[name])
    assert (e.estimator, e.quantity, e.retention, e.threshold) == ("adaptive", "output", None, None)
    assert e.unmasked_loss == -e.input[:2, :3].sum()
