import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from experiments.report import paper, write_artefacts
from experiments.report.blocks import gather
from experiments.report.tables.ablation import ablation_table
from experiments.report.tables.fair import fair_table
from experiments.report.tables.formats import as_text
from experiments.report.tables.paired import paired_table
from experiments.report.tables.sweeps import sweep_table
from experiments.report.tables.table1 import table1
from mupax.errors import InputError
from tests.experiments.report.made_up import PETS, SCANS, SKULLS, ablation_run, fair_run, masked_run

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


@pytest.mark.parametrize(("task", "artefact"), [(PETS, "table1"), (SKULLS, "table2")])
def test_the_papers_columns_are_explained_only_where_they_show(task, artefact, tmp_path):
    for name, shown in ((task.name, True), ("mine", False)):
        written([masked_run(replace(task, name=name), "mupax", 2)], tmp_path / name, artefact)
        text = (tmp_path / name / f"{artefact}.md").read_text("utf-8")
        assert ("| Paper " in text) == ("Columns headed Paper" in text) == shown


def test_clips_of_one_track_count_as_one_group():
    run = masked_run(PETS, "full", 0)
    for index, record in enumerate(run.records["masked"]):
        record["group"] = f"track{index // 5}"
    table = table1(gather([run])["paper"])
    assert table.frame.macro_f1_low[0] == pytest.approx(0.025 ** (1 / 4), abs=0.005)
    assert "The 20 samples here come from 4 groups." in table.views[0].notes


def test_each_model_is_a_block_and_the_latest_run_counts(tmp_path):
    runs = [
        masked_run(PETS, "mupax", 2, finished="2026-02"),
        masked_run(PETS, "mupax", 10, finished="2026-01"),
        masked_run(replace(PETS, model="Vast"), "mupax", 4),
    ]
    table = written(runs, tmp_path, "table1")
    assert dict(zip(table.model, table.macro_f1, strict=True)) == {"Tiny": 0.9, "Vast": 0.8}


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
    *landmarks, overall = np.array(list(paper.TABLE_2.values()))
    for column in (0, 2, 5):
        means = np.array(landmarks)[:, column]
        assert (means.mean(), means.std(ddof=1)) == pytest.approx(
            overall[column : column + 2], abs=0.011
        )


def test_ablation_is_measured_from_each_methods_baseline():
    levels = {"mupax_mine": 0, "mupax_chunk": 6, "lime_baseline": 10, "mupax_baseline": 2}
    runs = [ablation_run(name, level) for name, level in levels.items()]
    table = ablation_table(gather(runs)["ablation"]).frame.set_index("experiment")
    assert list(table.index) == ["mupax_baseline", "mupax_chunk", "mupax_mine", "lime_baseline"]
    assert list(table.change) == pytest.approx([np.nan, -0.2, 0.1, np.nan], nan_ok=True)
    assert table.paper_change["mupax_chunk"] == -0.09
    assert list(table.in_paper) == [True, True, False, True]


def test_fair_table():
    runs = [fair_run(PETS, "mupax", 4, true=0, wrong=16), fair_run(SKULLS, "mupax", 2)]
    table = fair_table(gather(runs)["fair"]).frame
    assert ",".join(table.columns).startswith(f"{PROMISED},resolution")
    pooled = table[table.resolution == "pooled"].set_index(["dataset", "target"])
    assert list(pooled.macro_f1["Pets"]) == pytest.approx([1, 0.8, 0.2])
    assert pooled.error["Skulls", "predicted"] == pytest.approx(4)
    row = pooled.loc["Pets", "predicted"]
    areas = [np.trapezoid(np.linspace(0, 1, 5) ** power, dx=0.25) for power in (0.6, 0.7)]
    assert (row.insertion_blur, 1 - row.deletion_zero) == pytest.approx([np.mean(areas)] * 2)
    assert (row.agreement, row.stability, row.stability_n) == pytest.approx((0.8, 0.2, 3))
    assert (row.localisation_n, row.forward_passes) == (0, 500)


def test_paired_tests_are_corrected_over_methods():
    levels = {"full": 2, "mupax": 0, "lime": 8, "ig": 6}
    runs = [masked_run(PETS, method, level) for method, level in levels.items()]
    table = paired_table(gather(runs)).frame
    assert list(table.difference) == pytest.approx([-0.1, -0.4, -0.3])
    # A method loses on `level` samples and wins on none.
    assert list(table.p) == pytest.approx([2 / 2**2, 2 / 2**8, 2 / 2**6])
    assert list(table.p_holm) == pytest.approx([2 / 2**2, 3 * 2 / 2**8, 2 * 2 / 2**6])


def test_sweep_finds_what_varied_and_pools_seeds():
    runs = [
        sweep_run("mupax", level + 2 * seed, method__samples=samples, seed=seed, method__seed=seed)
        for samples, level in ((1000, 0), (250, 4))
        for seed in (0, 1)
    ]
    runs += [sweep_run("lime", 2, method__samples=7, method__segments=9, seed=0)]
    runs += [sweep_run("mupax", 2, SCANS, method__samples=5, task__size=8, seed=0)]
    table = sweep_table(gather(runs)["sweep"]).frame
    assert [column for column in table if "." in column] == ["method.samples"]
    assert list(table["method.samples"][:2]) == [250, 1000]
    assert list(table.seeds) == [2, 2, 1, 1]
    assert list(table.macro_f1) == pytest.approx([0.75, 0.95, 0.9, 0.9])
    assert table.seed_sd[0] == pytest.approx(np.std([0.8, 0.7], ddof=1))


def test_sweep_of_seeds_alone_has_a_row_for_each():
    runs = [sweep_run("mupax", 2 * seed, seed=seed) for seed in (10, 2)]
    assert list(sweep_table(gather(runs)["sweep"]).frame.seed) == [2, 10]


def test_sweep_leaves_out_what_a_swapped_group_brings():
    runs = [
        sweep_run("mupax", 2, rule__name=name, rule__level=level, precision=precision)
        for name, level in (("top", 0.5), ("value", 0.8))
        for precision in ("fp32", "bf16")
    ]
    table = sweep_table(gather(runs)["sweep"]).frame
    assert {column for column in table if "." in column} == {"rule.name", "config.precision"}


@pytest.mark.parametrize("width", [80, 100, 120])
def test_console_fits_and_loses_no_cell(width):
    runs = [masked_run(PETS, method, 2, seconds=1234.5) for method in ("full", "mupax", "ig")]
    table = table1(gather(runs)["paper"])
    text = as_text(table, width)
    assert max(map(len, text.splitlines())) <= width
    for label, *cells in table.views[0].grid[1:]:
        lines = [line for line in text.splitlines() if line.startswith(label)]
        assert [cell for line in lines for cell in re.split(" {2,}", line)[1:]] == cells


def test_artefacts_without_runs_are_passed_over(tmp_path, capsys):
    wanted = ["table2", "ablation", "fair", "sweeps", "figures"]
    assert write_artefacts([masked_run(PETS, "mupax", 2)], None, tmp_path, wanted) == []
    assert write_artefacts([], None, tmp_path, ["report"]) == []
    assert (list(tmp_path.iterdir()), capsys.readouterr().out) == ([], "")


def test_unknown_artefact_is_named(tmp_path):
    with pytest.raises(InputError, match="table3"):
        write_artefacts([], None, tmp_path, ["table3"])
