import dataclasses
import shutil
from pathlib import Path

from experiments.cli import main
from experiments.store import Store
from tests.experiments.tiny import add_method, stamps, table


def runs(out, *words):
    return main(["runs", *words, f"out_dir={out}"])


def test_a_failed_method_can_be_taken_out_of_the_tables(mupax, out, tmp_path, capsys):
    broken = add_method(tmp_path, "broken", "raise ValueError('no')")
    assert mupax("reproduce", "table1", broken, "method=broken,gradcam,centre") == 1
    capsys.readouterr()
    assert runs(out, "list", "method=broken") == 0
    (row,) = [line.split() for line in capsys.readouterr().out.splitlines() if "broken" in line]
    before, maps = stamps(out, "maps", "runs"), stamps(out, "maps")
    assert runs(out, "remove") == runs(out, "remove", "method=borken") == 2
    assert runs(out, "remove", row[0], "--dry-run") == 0
    assert stamps(out, "maps", "runs") == before

    capsys.readouterr()
    assert runs(out, "remove", row[0]) == 0
    said = capsys.readouterr().out.partition("Their maps stay")[0]
    assert ("broken" in said, "gradcam" in said) == (True, False)
    assert runs(out, "remove", "centre") == 0
    assert list(table(out, "table1").method) == ["full", "gradcam"]
    assert mupax("report") == 0
    assert stamps(out, "maps") == maps

    assert runs(out, "remove", "study=paper") == 0
    assert {path.name for path in out.iterdir()} == {"store", "cache", "logs"}


def test_maps_go_only_when_asked_and_only_if_no_other_run_uses_them(mupax, out):
    assert mupax("run", "-m", "method=ig", "method.steps=2,3", "sweep.name=steps") == 0
    assert mupax("run", "method=ig", "method.steps=3") == 0
    (out / "sweeps" / "mine.png").touch()
    assert runs(out, "remove", "sweep=steps", "--maps") == 0
    assert (out / "sweeps" / "mine.png").exists()
    assert not (out / "sweeps" / "steps").exists()
    (left,) = Store(out).runs()
    owners = [owner for _, owner in Store(out).map_files()]
    assert (owners.count(left.provenance["maps"]), len({*owners})) == (6, 2)  # And the fixture's.
    assert len(table(out, "sweeps")) == 1


def test_an_id_or_a_setting_chooses_its_runs_alone(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")  # A narrow table repeats its rows.
    shutil.copytree(Path(__file__).parents[2] / "formats" / "1" / "store", tmp_path / "store")
    store = Store(tmp_path)
    (paper,) = [run for run in store.runs() if run.method.role != "reference"]
    store.put_run(dataclasses.replace(paper, study="leakage"))
    for seed in (7, 8):
        settings = paper.settings | {"seed": seed}
        store.put_run(dataclasses.replace(paper, study="sweep", settings=settings))

    def chosen(*words):
        assert runs(tmp_path, "remove", *words, "--dry-run") == 0
        rows = map(str.split, capsys.readouterr().out.splitlines())
        return [row[:2] for row in rows if row[1:2] in (["paper"], ["leakage"], ["sweep"])]

    assert runs(tmp_path, "list") == 0
    assert "seed=8" in capsys.readouterr().out
    (leakage,) = chosen("study=leakage")
    assert chosen(leakage[0]) == [leakage]
    assert [study for _, study in chosen(f"method={paper.method.name}", "seed=7")] == ["sweep"]
    assert runs(tmp_path, "remove", "study=leakage", "sed=7") == 2
    assert runs(tmp_path, "remove", "study=leakage", "profile=laptop") == 2
