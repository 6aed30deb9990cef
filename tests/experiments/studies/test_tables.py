import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from experiments.analysis.blocks import gather
from experiments.analysis.writers import print_table
from experiments.report import write_artefacts
from experiments.studies import ablation, paper, sweep
from experiments.studies.paper_results import RESULTS
from mupax.errors import InputError
from tests.experiments.made_up import PETS, SCANS, SKULLS, ablation_run, masked_run

PROMISED = (
    "task,dataset,model,method,target,n,kept,"
    "precision,recall,macro_f1,weighted_f1,runtime_mean,runtime_sd"
)


def written(runs, folder, name):
    write_artefacts(runs, None, folder, [name])
    return pd.read_csv(folder / f"{name}.csv", dtype={"target": str})


def sweep_run(method, level, task=PETS, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    named = {"method.name": method, "task.name": task.name}
    return masked_run(task, method, level, study="sweep", settings=named | settings)


def test_table1(tmp_path, capsys):
    runs = [
        masked_run(SCANS, "lime", 4, target="predicted"),
        masked_run(PETS, "mupax", 2, seconds=3),
        masked_run(PETS, "full", 4),
    ]
    table = written(runs, tmp_path, "table1")
    assert ",".join(table.columns).startswith(PROMISED)
    assert list(table.method) == ["full", "mupax", "lime"]
    assert list(table.target) == ["true", "true", "predicted"]
    assert list(table.macro_f1) == pytest.approx([0.8, 0.9, 0.8])
    assert list(table.paper_macro_f1) == pytest.approx([0.93, 0.95, np.nan], nan_ok=True)
    assert list(table.in_paper) == [True, True, False]
    assert table.runtime_sd[1] == pytest.approx(np.std([2.7, 3.3] * 10, ddof=1))
    printed = capsys.readouterr().out
    assert "LIME, predicted target \N{DAGGER}" in printed
    assert "Vessels (stand-in data); model: Tiny; profile: laptop" in printed
    assert "(n = 600): macro F1 0.912" in printed


def test_clips_of_one_track_count_as_one_group():
    run = masked_run(PETS, "mupax", 0)
    for records in run.records.values():
        for index, record in enumerate(records):
            record["group"] = f"track{index // 5}"
    table = paper.TABLE_1.table(gather([run])["paper"])
    assert table.frame.macro_f1_low[0] == pytest.approx(0.025 ** (1 / 4), abs=0.005)
    assert "The 20 samples here come from 4 groups." in table.sections[0].notes


def test_each_model_is_a_block_and_those_that_saw_masks_come_last(tmp_path):
    models = [replace(PETS, model="A", trained_with_masks=True), replace(PETS, model="Vast"), PETS]
    runs = [masked_run(task, "mupax", 2 * level) for level, task in enumerate(models)]
    table = written(runs, tmp_path, "table1")
    assert [*zip(table.model, table.macro_f1, strict=True)] == [
        ("Tiny", 0.8),
        ("Vast", 0.9),
        ("A", 1),
    ]


def test_table2_overall_row_is_over_landmark_means(tmp_path):
    runs = [masked_run(SKULLS, "mupax", 2), masked_run(SKULLS, "mean_position", 5)]
    table = written(runs, tmp_path, "table2").set_index(["method", "landmark"])
    ours = table.loc["mupax"]
    assert list(ours.error) == pytest.approx([2, 4, 6, 4])
    assert list(ours.error_original) == pytest.approx([6, 12, 18, 12])
    assert ours.error_sd["Overall"] == pytest.approx(np.std([2, 4, 6], ddof=1))
    assert ours.error_sd["Porion"] == pytest.approx(np.std([3.6, 4.4] * 10, ddof=1))
    assert list(ours.paper_error) == pytest.approx([4.83, 21.22, np.nan, 9.30], nan_ok=True)
    assert list(ours.n) == [20] * 4
    assert table.error["mean_position", "Overall"] == pytest.approx(10)


def test_the_papers_overall_row_follows_from_its_landmarks():
    for _, rows in RESULTS.loc["cephadoadu"].groupby("method"):
        *landmarks, overall = rows.error
        found = np.mean(landmarks), np.std(landmarks, ddof=1)
        assert found == pytest.approx((overall, rows.error_sd.iloc[-1]), abs=0.011)


def test_ablation_is_measured_from_each_methods_baseline():
    levels = {"mupax_mine": 0, "mupax_chunk": 6, "lime_baseline": 10, "mupax_baseline": 2}
    runs = [ablation_run(name, level) for name, level in levels.items()]
    table = ablation.TABLE.table(gather(runs)["ablation"]).frame.set_index("experiment")
    assert list(table.index) == ["mupax_baseline", "mupax_chunk", "mupax_mine", "lime_baseline"]
    assert list(table.change) == pytest.approx([np.nan, -0.2, 0.1, np.nan], nan_ok=True)
    assert table.paper_change["mupax_chunk"] == -0.09
    assert list(table.in_paper) == [True, True, False, True]


def test_sweep_finds_what_varied_and_pools_seeds():
    runs = [
        sweep_run("mupax", level + 2 * seed, method__samples=samples, seed=seed, method__seed=seed)
        for samples, level in ((1000, 0), (250, 4))
        for seed in (0, 1)
    ]
    runs += [sweep_run("lime", 2, method__samples=7, method__segments=9, seed=0)]
    runs += [sweep_run("mupax", 2, SCANS, method__samples=5, task__size=8, seed=0)]
    runs = [replace(run, swept=["method.samples", "seed"]) for run in runs]
    table = sweep.TABLE.table(gather(runs)["sweep"]).frame
    assert [column for column in table if "." in column] == ["method.samples"]
    assert list(table["method.samples"][:2]) == [250, 1000]
    assert list(table.seeds) == [2, 2, 1, 1]
    assert list(table.macro_f1) == pytest.approx([0.75, 0.95, 0.9, 0.9])
    assert table.seed_sd[0] == pytest.approx(np.std([0.8, 0.7], ddof=1))


def test_sweep_of_seeds_alone_has_a_row_for_each():
    runs = [sweep_run("mupax", 2 * seed, seed=seed) for seed in (10, 2)]
    assert list(sweep.TABLE.table(gather(runs)["sweep"]).frame.seed) == [2, 10]


def test_sweep_shows_the_swept_keys_unless_others_tell_its_rows_apart():
    def keys(**unswept):
        runs = [
            replace(
                sweep_run("mupax", 2, task__samples=n, method__samples=n), swept=["task.samples"]
            )
            for n in (20, 40)
        ]
        runs += [replace(runs[0], settings=runs[0].settings | unswept)] if unswept else []
        return {
            column for column in sweep.TABLE.table(gather(runs)["sweep"]).frame if "." in column
        }

    assert keys() == {"task.samples"}
    assert "config.precision" in keys(precision="bf16")


def test_two_samples_get_a_wide_interval_in_a_sweep():
    run = masked_run(SKULLS, "mupax", 10, n=2, study="sweep")
    row = sweep.TABLE.table(gather([run])["sweep"]).frame.iloc[0]
    assert row.error_high - row.error == pytest.approx(12.706 * 2, rel=1e-3)  # Of 18 and 22.


@pytest.mark.parametrize("width", [80, 100, 120])
def test_console_fits_and_loses_no_cell(width, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", str(width))
    runs = [masked_run(PETS, method, 2, seconds=1234.5) for method in ("full", "mupax", "ig")]
    table = paper.TABLE_1.table(gather(runs)["paper"])
    print_table(table)
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= width
    for label, *cells in table.sections[0].views[0].cells.values:
        lines = [line.strip() for line in text.splitlines() if line.startswith(label)]
        assert [cell for line in lines for cell in re.split(" {2,}", line)[1:]] == cells


def test_artefacts_without_runs_are_passed_over(tmp_path, capsys):
    wanted = ["table2", "ablation", "sweeps"]
    assert write_artefacts([masked_run(PETS, "mupax", 2)], None, tmp_path, wanted) == []
    assert write_artefacts([], None, tmp_path, ["report"]) == []
    assert (list(tmp_path.iterdir()), capsys.readouterr().out) == ([], "")


def test_unknown_artefact_is_named(tmp_path):
    with pytest.raises(InputError, match="table3"):
        write_artefacts([], None, tmp_path, ["table3"])
