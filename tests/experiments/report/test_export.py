"""Exporting results, rebuilding tables from them, and verifying a run against them."""

import dataclasses
import json
import lzma
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from experiments.analysis.writers import write_table
from experiments.report import export, tables_of
from experiments.report.verify import verification
from experiments.store.store import Store
from mupax import InputError
from tests.experiments.made_up import PETS, masked_run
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


def runs_in(folder):
    return [row.run for row in export.read_export(folder)]


def linked_charts(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return {folder / link for link in re.findall(r'<img [^>]*src="([^"]+)"', page)}


def test_the_papers_published_tables_follow_from_the_published_numbers(tmp_path):
    (tmp_path / "records").mkdir()
    for study in ("paper", "ablation"):
        for path in PUBLISHED.glob(f"records/*.{study}.*"):
            shutil.copy(path, tmp_path / "records")
    rebuilt = {one.name: write_table(one, tmp_path)[0] for one in tables_of(runs_in(tmp_path))}
    for name in ("table1", "classes", "table2", "ablation"):
        pd.testing.assert_frame_equal(*map(pd.read_csv, (rebuilt[name], PUBLISHED / f"{name}.csv")))


@pytest.mark.slow
def test_all_published_tables_follow_from_the_published_numbers(tmp_path):
    rebuilt = [write_table(one, tmp_path)[0] for one in tables_of(runs_in(PUBLISHED))]
    assert {path.name for path in rebuilt} == {path.name for path in PUBLISHED.glob("*.csv")}
    for path in rebuilt:
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(PUBLISHED / path.name))


def test_the_published_results_are_small_and_show_no_data():
    files = [path for path in PUBLISHED.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 10e6
    assert not list(PUBLISHED.glob("figures/figure*"))
    assert linked_charts(PUBLISHED) == set(PUBLISHED.glob("figures/*"))
    assert 'id="gallery"' not in (PUBLISHED / "report.html").read_text(encoding="utf-8")


def everything_in(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return b"".join((lzma.open if p.suffix == ".xz" else open)(p, "rb").read() for p in files)


def test_an_export_keeps_the_numbers_and_no_name_path_or_picture(mupax, out, results, tmp_path):
    run = run_of(out, "mupax")
    private = {
        "task.checkpoint": "Mary.safetensors",
        "task.data.masks": "Mary_masks",
        "task.data.exclude": ["Mary 0042"],
        "method.filename": "/home/Mary/a.csv",
        "method.by_file./home/Mary/a": 1,
        "method.weights": "/home/Mary Major/w.npy",
        "method.atlases": ["C:\\Users\\Mary\\a.nii", "scans/Mary/b.nii"],
    }
    for record in (record for records in run.records.values() for record in records):
        record["group"] = f"Mary {record['group']}"
    run.provenance["data"]["skipped"] = {"ill/Mary.png": "Mary.png is damaged"}
    run.failures[run.samples[0]] = f"OSError: cannot open '{tmp_path}/Mary.npy'"
    Store(out).put_run(dataclasses.replace(run, settings=run.settings | private))
    assert mupax("export", f"--results={results}") == 1
    text = everything_in(results)
    assert b"OSError" in text
    for secret in ("Mary", str(tmp_path), *run.samples):
        assert secret.encode() not in text
    assert list(out.glob("figures/figure*")) and not list(results.glob("figures/figure*"))
    assert mupax("report", f"--results={results}", f"out_dir={tmp_path / 'again'}") == 1
    expected = table(out, "table1").assign(failed=[0, 1, 0])
    for folder in (results, tmp_path / "again"):
        pd.testing.assert_frame_equal(table(folder, "table1"), expected, rtol=1e-4)


def test_samples_and_groups_keep_their_opaque_names_under_any_limit():
    run = masked_run(PETS, "mupax", 0, n=6)
    for records in run.records.values():
        for record, group in zip(records, "zaazba", strict=True):
            record["group"] = group
    first = {name: records[:3] for name, records in run.records.items()}
    fewer = dataclasses.replace(run, samples=run.samples[:3], records=first)
    named = export.anonymous(run)
    assert [*named.table("masked").group.str[-1]] == [*"011041"]
    assert export.anonymous(fewer).records["masked"] == named.records["masked"][:3]
    assert export.anonymous(named) == named


@pytest.fixture
def other(out, tmp_path):
    """The override for another store with the same weights."""
    shutil.copytree(out / "store" / "models", tmp_path / "other" / "store" / "models")
    return f"out_dir={tmp_path / 'other'}"


def contents_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_plain_export_adds_to_what_others_exported(mupax, out, results, other, capsys):
    (results / "notes.md").write_text("mine")
    before = contents_of(results)
    assert mupax("reproduce", "ablation", "method=gradcam", other) == 0
    assert mupax("export", "--small", f"--results={results}", other) == 0
    changed = {path.name for path in before if path.read_bytes() != before[path]}
    assert changed <= {"claims.csv", "claims.md", "claims.tex", "manifest.json", "report.html"}
    assert {run.study for run in runs_in(results)} == {"paper", "ablation"}
    assert linked_charts(results) == set(results.glob("figures/*"))
    assert mupax("export", f"--results={out}") == 2
    assert "holds other files" in capsys.readouterr().err


def test_anothers_row_is_replaced_only_when_asked_and_still_serves_verify(
    mupax, out, results, other, tmp_path, capsys
):
    run, before = run_of(out, "mupax"), contents_of(results)
    theirs = table(results, "table1").macro_f1.to_dict()
    for record in run.records["masked"]:
        record["prediction"] = 1 - record["label"]
    Store(tmp_path / "other").put_run(dataclasses.replace(run, finished="2001-01-01"))
    assert mupax("export", f"--results={results}", other) == 2
    assert "--add" in capsys.readouterr().err
    assert contents_of(results) == before
    assert mupax("export", "--add", f"--results={results}", other) == 0
    assert theirs["mupax"] > 0
    assert table(results, "table1").macro_f1.to_dict() == theirs | {"mupax": 0}
    assert all(path.read_bytes() == before[path] for path in before if path.suffix == ".xz")
    assert mupax("verify", f"--results={results}", other) == 1


@pytest.mark.parametrize("change", ["limit=4", pytest.param("seed=1", marks=pytest.mark.slow)])
def test_adding_is_refused_until_the_whole_table_is_run_again(
    mupax, results, other, capsys, change
):
    before = contents_of(results)
    assert mupax("reproduce", "table1", "method=gradcam", change, other) == 0
    assert mupax("export", "--add", f"--results={results}", other) == 2
    assert "cannot share their tables: cats_dogs" in capsys.readouterr().err
    assert contents_of(results) == before
    assert mupax(*TABLE_1, change, other) == 0
    assert mupax("export", "--add", f"--results={results}", other) == 0
    assert len(runs_in(results)) == 3


def test_a_smaller_run_leaves_the_records_of_the_stores_earlier_export(mupax, results):
    before = contents_of(results / "records")
    assert mupax("reproduce", "table1", "method=gradcam", "limit=4") == 0
    assert mupax("export", f"--results={results}") == 0
    assert before.items() < contents_of(results / "records").items()
    assert table(results, "table1").n.to_dict() == {"full": 4, "gradcam": 4}


def test_a_models_name_loses_its_folders():
    for name, public in {
        "local-dir:/home/a b/net": "local-dir:net",
        "hf:org/x": "hf:org/x",
    }.items():
        run = masked_run(dataclasses.replace(PETS, model=name), "mupax", 0)
        assert export.anonymous(run).task.model == public


def test_verify_finds_a_rerun_identical_and_names_what_changed(mupax, out, results, capsys):
    assert mupax("verify", f"--results={results}") == 0
    assert set(table(out, "verify").verdict) == {"identical"}
    said = " ".join(capsys.readouterr().out.split())
    assert "are the same" in said and "your own export, and so prove nothing" in said

    assert mupax("reproduce", "table1", "method=mupax,centre", "limit=4", "method.samples=60") == 0
    mupax("verify", f"--results={results}")
    rows = table(out, "verify")
    assert (rows.verdict["centre"], rows.verdict["full"]) == ("not published", "identical")
    assert "Setting method.samples of mupax: yours 60, published 100." in rows.differences["mupax"]
    assert "Samples: yours 4, published 6." in rows.differences["mupax"]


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
    published = runs_in(EARLIER)
    yours = next(run for run in runs_in(EARLIER) if run.study == "paper")
    for record in [one for one in yours.records["masked"] if one["correct"]][:flips]:
        record["prediction"] = (record["label"] + 1) % 10
    assert [*verification([yours], published).frame.verdict] == [verdict]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"not packed", "format"),
        (lzma.compress(b"{}")[:-9], "ended"),
        (lzma.compress(b"[1]"), "list"),
        (lzma.compress(json.dumps({"format": 3}).encode()), "newer MuPAX"),
        (lzma.compress(b" " * 2000), "unpacks to over"),
    ],
)
def test_a_bad_file_is_named(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(export, "LARGEST_FILE", 1000)
    with pytest.raises(InputError, match="holds no exported results"):
        export.read_export(tmp_path)
    (tmp_path / "records").mkdir()
    (tmp_path / "records" / "a.json.xz").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.json\.xz: .*{cause}"):
        export.read_export(tmp_path)
