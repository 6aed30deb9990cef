"""The photo parts through the command, and the table that all parts share."""

import dataclasses
import importlib
import sys

import pandas as pd
import pytest

from experiments.bench import results, scale
from experiments.bench.part import Measurement
from experiments.bench.photos import candidates, cases, contenders
from experiments.cli import main


@pytest.fixture
def bench(tmp_path):
    def run(parts):
        folders = [f"data_dir={tmp_path / 'data'}", f"out_dir={tmp_path / 'out'}"]
        return main(["bench", "--only", parts, f"--results={tmp_path / 'results'}", *folders])

    return run


@pytest.fixture
def small_budgets(monkeypatch):
    def smaller(one):
        return dataclasses.replace(one, budgets=tuple(min(n, 8 + n // 50) for n in one.budgets))

    for name in ("PAPER", "RISE"):
        monkeypatch.setattr(contenders, name, smaller(getattr(contenders, name)))
    for name in ("DEFAULTS", "TO_MATCH", "RIVALS", "ALL"):
        monkeypatch.setattr(contenders, name, tuple(map(smaller, getattr(contenders, name))))
    monkeypatch.setattr(candidates, "CANDIDATES", tuple(map(smaller, candidates.CANDIDATES)))


@pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")
def test_the_parts_run_apart_and_end_in_one_table(photos, small_budgets, bench, tmp_path):
    assert bench("photo_seconds") == 0
    assert bench("tuning,photos") == 0
    found, areas, table, tuning = (
        pd.read_csv(tmp_path / "results" / f"{name}.csv")
        for name in ("bench", "photo_areas", "photos", "tuning")
    )
    assert list(found.part.unique()) == ["tuning", "photos", "photo_seconds"]
    assert found.value[0] == pytest.approx(tuning[tuning.less_method.isna()].quality.max())

    gaps = areas.filter(like="insertion").sum(axis=1) - areas.filter(like="deletion").sum(axis=1)
    expected = (gaps / 2).groupby([areas.method, areas.passes], sort=False).mean()
    each, paired = table[table.less_method.isna()], table.dropna(subset="less_method")
    assert list(each.quality) == pytest.approx(list(expected), abs=1e-5)
    assert (set(each.n), each.seconds.notna().all()) == ({3}, True)
    assert len(paired) == len(contenders.pairs())
    for row in paired.itertuples():
        gap = expected[row.method, row.passes] - expected[row.less_method, row.less_passes]
        assert row.quality == pytest.approx(gap, abs=1e-5)
    assert found.value[1] == pytest.approx(paired.quality.iloc[0], abs=1e-5)
    assert (tmp_path / "results" / "photos.png").exists()


def test_without_photos_or_weights_the_parts_say_so(bench, tmp_path, capsys):
    assert bench("tuning,photos,photo_seconds") == 0
    assert capsys.readouterr().err.count(f"{cases.FOLDER}, as <wnid>/<file>") == 3
    (tmp_path / "data" / cases.FOLDER / "n1").mkdir(parents=True)
    (tmp_path / "data" / cases.FOLDER / "n1" / "a.jpg").touch()
    assert bench("photos") == 0
    assert "Skipping the test photos: could not get timm/resnet18" in capsys.readouterr().err
    assert not (tmp_path / "results").exists()


def test_a_part_replaces_its_own_rows_and_keeps_the_others(tmp_path):
    def write(part, value, run):
        found = Measurement("NA", "007", value, "1.50", at_least=2)
        results.write_part(tmp_path, part, [found], run, ["a", "b"])

    write("b", 1, "one machine")
    write("a", 1, "one machine")
    write("a", 3, "another")
    text = (tmp_path / "bench.md").read_text("utf-8")
    assert [line for line in text.splitlines() if line.startswith(("##", "| NA"))] == [
        "## another",
        "| NA | 007 | 3 | 2 or more: met | 1.50 |",
        "## one machine",
        "| NA | 007 | 1 | 2 or more: missed | 1.50 |",
    ]


def test_a_table_of_the_first_release_is_kept_and_a_foreign_one_refused(bench, tmp_path, capsys):
    path = tmp_path / "results" / "bench.csv"
    path.parent.mkdir()
    path.write_text("part,case,measure,value,detail,at_least,at_most\nscale,c,m,9.8,d,,11\n")
    (row,) = results.stored_rows(path.parent)
    assert (row["run"], results.cells(row)["Goal"]) == ("An earlier run", "11 or less: met")
    path.write_text("my,own\n1,2\n")
    assert bench("photos") != 0
    assert "is not a table of the benchmark" in capsys.readouterr().err


def test_scale_is_passed_over_on_windows(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "resource", None)
    importlib.reload(scale)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        assert list(scale.scale(None)) == []
    assert "Skipping scale" in capsys.readouterr().err
