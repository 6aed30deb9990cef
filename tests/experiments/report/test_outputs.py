"""Whole reports, from runs whose classes, methods and data sets have awkward names."""

import csv
import io
from contextlib import redirect_stdout
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from experiments.analysis.blocks import gather
from experiments.analysis.table import Section, Table, View
from experiments.analysis.writers import as_csv, as_latex, as_markdown
from experiments.report import tables_of, write_artefacts
from experiments.report.page import gist
from experiments.store.runs import Example
from experiments.studies.panels import panels
from experiments.studies.paper import TABLE_1, TABLE_2
from tests.experiments.made_up import (
    MUSIC,
    PETS,
    SCANS,
    SKULLS,
    comparison_run,
    every_study,
    load_example,
    masked_run,
    with_examples,
)

RENDERS = True
NAMES = ["<b>50%_a&b", "=1+1", "$x$", "a|b"]
# As mathematics, this would make matplotlib raise.
BAD_MATH = r"$\nothing$"
AWKWARD = replace(PETS, names=NAMES, dataset=f"../{NAMES[0]}", model=BAD_MATH)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links, self.ids = [], [], [], set()
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self.ids |= {value for name, value in attrs if name == "id"}

    def handle_data(self, data):
        self.texts.append(data)


def table_of(row):
    return Table("t", "T", pd.DataFrame([row]), [Section("c", [View(pd.DataFrame([row]))])])


def pictured(task, methods=("full", "mupax")):
    return [with_examples(masked_run(task, method, 2)) for method in methods]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, printed = tmp_path_factory.mktemp("report"), io.StringIO()
    runs = every_study(AWKWARD, ["mupax", "=1+1", BAD_MATH, "random"], n=8)
    with redirect_stdout(printed):
        paths = write_artefacts(runs, load_example, folder, ["all"])
    return folder, paths, printed.getvalue()


def test_returned_paths_are_the_files_written(report):
    folder, paths, _ = report
    assert sorted(paths) == sorted(path for path in folder.rglob("*") if path.is_file())
    charts = {path.stem.split("_")[0] for path in paths if path.suffix == ".pdf"}
    assert charts == {"ablation", "comparison", "curves", "convergence", "sweep", "figure2"}


def test_page_is_self_contained_and_keeps_names_as_text(report):
    page = Page((report[0] / "report.html").read_text(encoding="utf-8"))
    assert not {"b", "script", "link"} & set(page.tags)
    assert set(NAMES) <= set(page.texts)
    assert all(link.startswith("data:image/") or link[1:] in page.ids for link in page.links)
    assert "gallery" in page.ids


def test_the_page_opens_on_the_starred_methods():
    runs = [comparison_run(PETS, name, level) for name, level in (("lime", 3), ("rise", 0))]
    table = next(table for table in tables_of(runs) if table.name == "comparison")
    assert [names for _, names in gist(table.sections[0])] == ["RISE", "RISE"]


def test_a_task_that_was_only_timed_follows_those_with_a_best_method(tmp_path):
    ranked = [comparison_run(PETS, name, level) for name, level in (("lime", 3), ("rise", 0))]
    timed = comparison_run(MUSIC, "lime", 0, series="own budgets, timed afresh")
    timed = replace(timed, records={"cost": timed.records["cost"]})
    write_artefacts([timed, *ranked], None, tmp_path, ["report"], small=True)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("256 passes</h3>") < page.index("timed afresh</h3>")


def test_no_csv_cell_is_a_formula(report):
    files = [path.read_text(encoding="utf-8") for path in report[0].glob("*.csv")]
    cells = {cell for text in files for row in csv.reader(io.StringIO(text)) for cell in row}
    assert {"'=1+1", "<b>50%_a&b", "a|b"} <= cells
    signed = [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert signed
    assert all(float(cell) <= 0 for cell in signed)


def test_latex_and_console_keep_names_as_text(report):
    latex = (report[0] / "classes.tex").read_text(encoding="utf-8")
    for escaped in (r"\textless{}b\textgreater{}50\%\_a\&b", "=1+1", r"\$x\$", r"a\textbar{}b"):
        assert f"\n{escaped} & " in latex
    assert all(f"\n{name} " in report[2] for name in NAMES)


@given(st.text("ab1<>&|$=*_`~#[]():\\!", min_size=1) | st.sampled_from([*NAMES, "[a](b)"]))
def test_markdown_renders_any_name_as_itself(name):
    table = table_of({"Class": name, "n": "1"})
    html = MarkdownIt().enable(["table", "strikethrough"]).render(as_markdown(table))
    assert "".join(Page(html[html.index("<tbody>") :]).texts).split() == [name, "1"]


def test_names_cannot_join_a_command_or_break_a_line():
    table = table_of({"@x": "[1]\n\x1b=2", "y": " =3", "z": "-0.5"})
    assert as_csv(table) == "'@x,y,z\n[1] =2,' =3,-0.5\n"
    assert "\\midrule\n{}[1] =2 & " in as_latex(table)


def test_output_is_the_same_whatever_the_order_of_runs_or_the_users_style(tmp_path):
    runs = pictured(PETS) + pictured(SKULLS)
    first = write_artefacts(runs, load_example, tmp_path / "a", ["all"])
    with matplotlib.rc_context({"font.family": "serif"}):
        second = write_artefacts(runs[::-1], load_example, tmp_path / "b", ["all"])
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]


def test_without_examples_nothing_shows_the_data(tmp_path):
    write_artefacts(pictured(PETS), None, tmp_path, ["all"])
    assert not (tmp_path / "figures").exists()
    assert "img" not in Page((tmp_path / "report.html").read_text(encoding="utf-8")).tags


@pytest.mark.parametrize("task", [PETS, SKULLS])
def test_failures_are_named_even_when_nothing_is_left(task, tmp_path, capsys):
    def failed(run):
        return replace(run, records={}, failures=dict.fromkeys(run.samples, "NaN loss"))

    studies = ("paper", "ablation", "sweep", "comparison", "leakage", "convergence")
    runs = [failed(masked_run(task, "mupax", 0, 2, study)) for study in studies]
    runs += [
        masked_run(task, "lime", 0, 1, failures={"s001": "no memory"}),
        comparison_run(task, "ig", 0, 1),
    ]
    write_artefacts(runs, load_example, tmp_path, ["all"])
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "MuPAX failed on s000, s001: NaN loss" in text
        assert "LIME failed on s001: no memory" in text
    name = "table1.csv" if task is PETS else "table2.csv"
    rows = csv.DictReader(io.StringIO((tmp_path / name).read_text(encoding="utf-8")))
    assert {(row["method"], row["n"]) for row in rows} == {("mupax", "0"), ("lime", "1")}


def test_figures_follow_the_papers_numbers_and_arrangement():
    runs = [run for task in (SKULLS, SCANS, PETS, MUSIC) for run in pictured(task)]
    blocks = gather(runs, load_example)["paper"]
    charts = [chart for spec in (TABLE_1, TABLE_2) for chart in spec.table(blocks).charts]
    figures = {chart.name: chart.figure for chart in charts}
    assert list(figures) == ["figure1", "figure2", "figure3", "figure4"]
    titles = [axes.get_title() for axes in figures["figure2"].axes]
    assert titles == ["Original\nPred: dog (wrong)", "MuPAX\nPred: dog (wrong)"]
    assert figures["figure1"].axes[0].get_ylabel() == "Frequency (kHz)"
    best, _, worst, _ = figures["figure4"].axes
    assert (best.get_ylabel(), worst.get_ylabel()) == (
        "Best landmark:\nSubspinale",
        "Worst landmark:\nSella",
    )
    assert worst.patches[0].center == pytest.approx((8 + 2 * 3 * 0.9, 10))


def test_spectrogram_has_its_lowest_band_at_the_bottom():
    lowest_band = np.zeros((1, 4, 6), np.float32)
    lowest_band[:, 0] = 1
    blocks = gather(pictured(MUSIC), lambda key: Example(np.ones((3, 4, 6)), lowest_band))
    panel = panels(blocks["paper"][0], "s000")[1]
    assert list(panel.pixels[:, 0, 0] == 255) == [False, False, False, True]


def test_a_volume_shows_the_slice_that_its_masks_keep():
    volume = np.ones((1, 4, 4, 3)) * (1, 0.5, 0.2)
    last_slice = np.ones((1, 4, 4, 3), np.float32) * (0, 0, 1)
    blocks = gather(pictured(SCANS), lambda key: Example(volume, last_slice))
    assert (panels(blocks["paper"][0], "s000")[1].pixels == 0.2 * 255).all()


def test_the_gallery_survives_a_failure_on_one_of_its_samples(tmp_path):
    whole, ours = pictured(SKULLS)
    records = {
        name: [r for r in rows if r["sample"] != "s001"] for name, rows in ours.records.items()
    }
    ours = replace(ours, records=records, failures={"s001": "NaN"})
    write_artefacts([whole, ours], load_example, tmp_path, ["report"])
    assert "s001: Subspinale" in (tmp_path / "report.html").read_text("utf-8")
