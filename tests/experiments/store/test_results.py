"""Exporting results, rebuilding tables from them, and verifying a run against them."""

import dataclasses
import json
import lzma
import re
import shutil
from pathlib import Path
from unittest.mock import DEFAULT, Mock

import pandas as pd
import pytest

from experiments.report import tables_of
from experiments.report.blocks import gather
from experiments.report.charts.curves import kept_chart
from experiments.report.tables.curves import kept_curves
from experiments.report.tables.formats import write_table
from experiments.report.verification import verification
from experiments.store import export as archive
from experiments.store.export import read_archive
from experiments.store.store import Store
from mupax import InputError
from tests.experiments.tiny import run_of, table

PUBLISHED = Path(__file__).parents[3] / "results" / "laptop"
EARLIER = Path(__file__).parents[2] / "formats" / "1" / "export"
TABLE_1 = ("reproduce", "table1", "method=mupax,gradcam")


@pytest.fixture
def results(mupax, tmp_path):
    """An export of two rows of Table 1."""
    assert mupax(*TABLE_1) == 0
    assert mupax("export", f"--results={tmp_path / 'results'}") == 0
    return tmp_path / "results"


def linked_charts(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return {folder / link for link in re.findall(r'<img [^>]*src="([^"]+)"', page)}


def test_the_published_tables_follow_from_the_published_numbers(tmp_path):
    rebuilt = [write_table(one, tmp_path)[0] for one in tables_of(read_archive(PUBLISHED))]
    assert {path.name for path in rebuilt} == {path.name for path in PUBLISHED.glob("*.csv")}
    for path in rebuilt:
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(PUBLISHED / path.name))


def test_the_published_results_are_small_and_show_no_data():
    files = [path for path in PUBLISHED.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 10e6
    assert not list(PUBLISHED.glob("figures/figure*"))
    assert linked_charts(PUBLISHED) == set(PUBLISHED.glob("figures/*"))
    assert 'id="gallery"' not in (PUBLISHED / "report.html").read_text(encoding="utf-8")


def test_the_kept_curves_end_on_the_line_of_the_whole_input():
    (block,) = gather(archive._read(PUBLISHED / "records" / "isbi-2015.fair.json.xz"))["fair"]
    (chart,) = kept_chart(block, kept_curves([block]).rows)
    ends = [line.get_ydata()[-1] for line in chart.figure.axes[0].lines]
    assert ends == pytest.approx([ends[0]] * len(ends), abs=1e-3)


def test_an_export_keeps_the_numbers_and_drops_pictures_and_paths(mupax, out, results, tmp_path):
    store, run = Store(out), run_of(out, "mupax")
    private = {"task.checkpoint": "/home/a b/w.safetensors"}
    failures = {"cat/9.png": f"OSError: cannot open '{tmp_path}/x.npy'"}
    changed = dataclasses.replace(run, settings=run.settings | private, failures=failures)
    store.put_run(changed)
    assert mupax("export", f"--results={results}") == 1
    files = [path for path in results.rglob("*") if path.is_file()]
    text = b"".join((lzma.open if p.suffix == ".xz" else open)(p, "rb").read() for p in files)
    assert b"cannot open 'x.npy'" in text and b'"w.safetensors"' in text
    assert str(tmp_path).encode() not in text and b"/home/a" not in text
    assert list(out.glob("figures/figure*")) and not list(results.glob("figures/figure*"))
    assert mupax("report", f"--results={results}", f"out_dir={tmp_path / 'again'}") == 1
    for folder in (results, tmp_path / "again"):
        assert table(folder, "table1").macro_f1.equals(table(out, "table1").macro_f1)


def test_an_export_replaces_its_own_files_and_no_others(mupax, out, results, tmp_path, capsys):
    (results / "notes.md").write_text("mine")
    (tmp_path / "outside").write_text("mine")
    with (results / "contents.txt").open("a") as file:
        file.write("../outside\n")
    shutil.rmtree(out / "store" / "runs")
    assert mupax("reproduce", "ablation", "method=gradcam") == 0
    assert mupax("export", f"--results={results}") == 0
    assert not (results / "table1.csv").exists()
    assert (results / "notes.md").exists() and (tmp_path / "outside").exists()
    assert {run.study for run in read_archive(results)} == {"ablation"}
    assert mupax("export", f"--results={out}") == 2
    assert "holds other files" in capsys.readouterr().err


def contents_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_small_export_keeps_each_chart_once(mupax, out, results):
    assert mupax("reproduce", "ablation", "method=gradcam") == 0
    assert mupax("export", f"--results={results}") == 0
    before, page = contents_of(results), results / "report.html"
    assert "img-src data:;" in page.read_text("utf-8") and "data:image" in page.read_text("utf-8")
    assert mupax("export", "--small", f"--results={results}") == 0
    after = contents_of(results)
    assert {path.suffix for path in before.keys() ^ after.keys()} == {".pdf"}
    assert {path.name for path in after if after[path] != before[path]} == {
        "report.html",
        "contents.txt",
    }
    assert linked_charts(results) == set(results.glob("figures/*"))


def test_studies_that_ran_apart_add_up_to_one_export(mupax, out, results, tmp_path):
    ablation = ("reproduce", "ablation", "method=gradcam")
    assert mupax(*ablation) == 0
    together = tmp_path / "together"
    assert mupax("export", "--add", f"--results={together}") == 0
    shutil.rmtree(out / "store" / "runs")
    assert mupax(*ablation) == 0
    assert mupax("export", "--add", f"--results={results}") == 0
    assert {run.study for run in read_archive(results)} == {"paper", "ablation"}
    for name in ("contents.txt", "table1.csv", "ablation.csv", "claims.csv"):
        assert (results / name).read_text() == (together / name).read_text()


def test_an_added_row_replaces_its_own_even_if_it_is_older(mupax, out, results):
    run, before = run_of(out, "mupax"), table(results, "table1").macro_f1
    for record in run.records["masked"]:
        record["prediction"] = 1 - record["label"]
    shutil.rmtree(out / "store" / "runs")
    Store(out).put_run(dataclasses.replace(run, finished="2001-01-01"))
    assert mupax("export", "--add", f"--results={results}") == 0
    assert before["mupax"] > 0
    assert table(results, "table1").macro_f1.to_dict() == before.to_dict() | {"mupax": 0}


@pytest.mark.parametrize("other", ["limit=4", "seed=1", "task.train.seed=1"])
def test_adding_is_refused_until_the_whole_table_is_run_again(mupax, results, capsys, other):
    before = contents_of(results)
    assert mupax("reproduce", "table1", "method=gradcam", other) == 0
    assert mupax("export", "--add", f"--results={results}") == 2
    assert "cannot share their tables: cats_dogs" in capsys.readouterr().err
    assert contents_of(results) == before
    assert mupax(*TABLE_1, other) == 0
    assert mupax("export", "--add", f"--results={results}") == 0
    assert len(read_archive(results)) == 3


def test_an_addition_that_is_stopped_loses_no_run(mupax, out, results, monkeypatch):
    before, run = {one.id for one in read_archive(results)}, run_of(out, "mupax")
    shutil.rmtree(out / "store" / "runs")
    # This name sorts first, and so takes the file of the exported model.
    Store(out).put_run(dataclasses.replace(run, task=dataclasses.replace(run.task, model="A")))
    packed = Mock(side_effect=[DEFAULT, OSError("disk full")], wraps=lzma.compress)
    with monkeypatch.context() as patch:
        patch.setattr(lzma, "compress", packed)
        assert mupax("export", "--add", f"--results={results}") == 2
    assert {one.id for one in read_archive(results)} == before
    assert mupax("export", "--add", f"--results={results}") == 0
    assert len(read_archive(results)) == len(before) + 1


def test_verify_finds_a_rerun_identical_and_names_what_changed(mupax, out, results, capsys):
    assert mupax("verify", f"--results={results}") == 0
    assert set(table(out, "verify").verdict) == {"identical"}
    assert "are the same" in capsys.readouterr().out

    assert mupax("reproduce", "table1", "method=mupax,centre", "limit=4", "method.samples=60") == 0
    mupax("verify", f"--results={results}")
    rows = table(out, "verify")
    assert (rows.verdict["centre"], rows.verdict["full"]) == ("not published", "identical")
    assert "Setting method.samples of mupax: yours 60, published 100." in rows.differences["mupax"]
    assert "4 of your 4 are among the 6 published" in rows.differences["mupax"]


def test_verify_fails_on_a_figure_outside_its_interval(mupax, out, results):
    run = run_of(out, "mupax")
    for record in run.records["masked"]:
        record["prediction"] = 1 - record["label"]
    Store(out).put_run(run)
    assert mupax("verify", f"--results={results}") == 1
    assert table(out, "verify").verdict.to_dict() == {
        "full": "identical",
        "mupax": "differs",
        "gradcam": "identical",
    }


@pytest.mark.parametrize(("flips", "verdict"), [(0, "identical"), (2, "agrees"), (30, "differs")])
def test_verdicts_on_the_published_table(flips, verdict):
    path = EARLIER / "records" / "gtzan.paper.json.xz"
    published, yours = archive._read(path), archive._read(path)[0]
    for record in [one for one in yours.records["masked"] if one["correct"]][:flips]:
        record["prediction"] = (record["label"] + 1) % 10
    assert [row["verdict"] for row in verification([yours], published).rows] == [verdict]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"not packed", "format"),
        (lzma.compress(b"{}")[:-9], "ended"),
        (lzma.compress(b"[1]"), "list"),
        (lzma.compress(json.dumps({"format": 2}).encode()), "newer MuPAX"),
        (lzma.compress(b" " * 2000), "unpacks to over"),
    ],
)
def test_a_bad_file_is_named(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(archive, "LARGEST_FILE", 1000)
    with pytest.raises(InputError, match="holds no exported results"):
        read_archive(tmp_path)
    (tmp_path / "records").mkdir()
    (tmp_path / "records" / "a.json.xz").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.json\.xz: .*{cause}"):
        read_archive(tmp_path)
