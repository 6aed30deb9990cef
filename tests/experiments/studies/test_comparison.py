import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.analysis.blocks import Block
from experiments.analysis.writers import as_latex
from experiments.config.compose import Composer
from experiments.config.extensions import add_folders
from experiments.config.job import FailedSamplesError
from experiments.config.planner import Planner
from experiments.report import tables_of
from experiments.report.verify import verification
from experiments.store.store import Store
from experiments.studies import carry_out, comparison, comparison_tables, jobs_of
from mupax import InputError
from tests.experiments.made_up import PETS, comparison_run, make_run, values
from tests.experiments.tiny import TINY, add_method, run_of, stamps, table

CONTROLS = ("random", "random_pixels", "centre", "brightest", "edges")


def figures(out, name="comparison"):
    return pd.read_csv(out / f"{name}.csv").query("budget == '256 passes'")


def test_methods_meet_on_equal_terms(mupax, out):
    sizes = ("fair.passes=256", "fair.subset=2", "fair.enumerated=2")
    assert mupax("reproduce", "fair", "method=mupax,lime,gradcam", *sizes) == 0
    rows = figures(out)
    assert ",".join(rows).startswith(
        "task,model,method,passes,measure,n,value,value_low,value_high"
    )
    passes = rows.groupby("method").passes.max().to_dict()
    assert passes == {"mupax": 256, "lime": 256, "gradcam": 1} | dict.fromkeys(CONTROLS, 0)
    found = rows.set_index(["method", "measure"])
    assert found.n["lime"][["overlap", "stability"]].tolist() == [6, 2]
    value = found.value
    assert value["brightest", "input_correlation"] == pytest.approx(1)
    assert value["centre"][["stability", "randomisation"]].tolist() == pytest.approx([1, 1])
    assert abs(value["random", "stability"]) < 0.4
    assert value["gradcam", "randomisation"] < 0.9
    assert value["lime", "overlap"] > value["random", "overlap"]
    for fill in ("zero", "road"):
        gap = value["lime", f"insertion_{fill}"] - value["lime", f"deletion_{fill}"]
        assert value["lime", f"faithfulness_{fill}"] == pytest.approx(gap, abs=1e-6)
    repeat = run_of(out, "mupax", "convergence").table("repeat")
    assert (len(repeat), repeat.same_seed.max()) == (2, 0)
    assert repeat.other_seed.min() > 0


def test_commands_choose_measures_of_one_map_and_their_figures_add_up(mupax, out, monkeypatch):
    monkeypatch.setattr(comparison, "with_controls", lambda plan: plan.names("method"))
    terms = ("method=rise", "fair.passes=256", "fair.tuned=null")
    assert mupax("reproduce", "truth", *terms) == 0
    maps = stamps(out, "maps")
    assert not figures(out).measure.str.startswith("faithfulness").any()
    assert mupax("reproduce", "faithfulness", *terms) == 0
    assert stamps(out, "maps") == maps
    assert {"overlap", "faithfulness_road", "seconds"} < {*figures(out).measure}
    assert {*figures(out, "truth").measure} == {"overlap", "pointing"}

    sweep = ("method=rise", "method.samples=256", "sweep.measure=[localisation,faithfulness_road]")
    assert mupax("run", *sweep) == 0
    ours = figures(out).set_index(["method", "measure"]).value["rise"]
    swept = table(out, "sweeps").loc["rise"]
    assert (swept.localisation, swept.faithfulness_road) == (ours.overlap, ours.faithfulness_road)


def budgets(command, *words):
    methods = "method=mupax,mupax_adaptive,hsic,lime,smoothgrad,occlusion"
    jobs = jobs_of(Planner(Composer(), ["task=cats_dogs", methods, *words], command))
    return {job.method_info.name: job for job in jobs if job.method_info.role != "control"}


def test_methods_that_only_call_the_model_get_equal_passes():
    jobs = budgets("faithfulness", "fair.passes=64", "method.threshold=pilot")
    found = {name: job.method.settings["samples"] for name, job in jobs.items()}
    assert found == dict.fromkeys(jobs, 64) | {"smoothgrad": 50}
    assert jobs["mupax"].method.settings["threshold"] is None


def test_a_method_that_spends_more_than_its_passes_fails_and_is_not_judged(out, tmp_path):
    body = "problem.forward(problem.input.expand(9, -1, -1, -1))\nreturn [problem.input[0]]"
    add_method(tmp_path, "greedy", body)
    add_folders([tmp_path])
    composer = Composer()

    def run(*words):
        words = [*TINY, f"out_dir={out}", "limit=1", "fair.measures=[localisation]", *words]
        carry_out(composer.job(["method=greedy", *words], "comparison"))

    run("fair.passes=9")
    with pytest.raises(FailedSamplesError, match=r"spent 9 passes .* fair.passes allows 8"):
        run("fair.passes=8")
    runs = {run.series: run for run in Store(out).runs() if run.method.name == "greedy"}
    assert runs["9 passes"].records["values"] and not runs["8 passes"].records
    run("fair.passes=8", "method.role=control")
    run("fair.passes=8", "method=ig")


@pytest.mark.parametrize(
    ("is_installed", "tasks", "reason"),
    [(True, ["cats_dogs"], "images only"), (False, [], "pip install 'shap-bpt")],
)
def test_a_method_is_left_out_where_it_cannot_run(monkeypatch, capsys, is_installed, tasks, reason):
    if not is_installed:
        monkeypatch.setitem(sys.modules, "shap_bpt", None)
    composer, words = (
        Composer(),
        ["task=cats_dogs,gtzan,truth/planted_volumes", "fair.convergence=[]"],
    )
    composer._options["method"] = ["centre", "shap_bpt"]  # Planning for all takes seconds.
    jobs = jobs_of(Planner(composer, words, "faithfulness"))
    assert [job.task.name for job in jobs if job.method_info.name == "shap_bpt"] == tasks
    assert len(jobs) == 3 + len(tasks)
    (notice,) = capsys.readouterr().err.splitlines()
    assert reason in notice
    with pytest.raises(InputError, match=f"shap_bpt where it cannot run: .*{reason}"):
        jobs_of(Planner(Composer(), ["task=mosmed", "method=shap_bpt"], "table1"))


@pytest.mark.parametrize("words", [("timing",), ("truth", "task.samples=2000")])
def test_timing_and_a_users_own_budget_are_not_called_equal(words):
    lime = budgets(*words)["lime"]
    assert (lime.method.settings["samples"], lime.fair.passes) == (500, None)


@pytest.mark.parametrize("word", ["fair.measures=[overlp]", "fair.steps=[0.5,0.1]"])
def test_a_bad_choice_is_refused_before_any_work(mupax, out, capsys, word):
    assert mupax("reproduce", "fair", "method=centre", word) == 2
    assert word.partition("=")[0] in capsys.readouterr().err
    assert not Store(out).runs()


def ranked(**overlaps):
    runs = [
        make_run(PETS, method, "comparison", len(own), {"values": values("overlap", own)})
        for method, own in overlaps.items()
    ]
    return pd.DataFrame(comparison_tables.rows(Block(runs))).set_index("method")


def test_rows_are_sorted_and_those_that_cannot_be_told_from_the_best_are_marked():
    best = np.random.default_rng(0).uniform(0.6, 0.8, 12)
    close = best + np.resize([0.1, -0.11], 12)
    found = ranked(centre=best - 0.01, ig=best - 0.3, lime=close, rise=best)
    assert [*found.index] == ["rise", "lime", "ig", "centre"]
    assert [*found.among_best] == [True, True, False, False]
    exact = stats.permutation_test((close - best,), np.mean, permutation_type="samples").pvalue
    assert [*found.p_holm[1:]] == pytest.approx([exact, 3 * 2 / 2**12, 3 * 2 / 2**12])


def test_a_method_gains_no_star_by_losing_samples_and_gives_none_to_worse_ones():
    found = ranked(lime=[0.9] * 8, rise=[0.89] * 12 + [0.1] * 4 + [0.8] * 14)
    assert found.among_best.to_dict() == {"lime": False, "rise": True}
    found = ranked(lime=[0.9] * 19, rise=[0.1] * 20, ig=[0.1] * 20)
    assert found.among_best.to_dict() == {"lime": True, "ig": False, "rise": False}


def test_a_method_that_always_failed_keeps_its_rows_and_fails_verify():
    good = [comparison_run(PETS, method, 1) for method in ("lime", "mupax")]
    failed = replace(good[1], records={}, failures=dict.fromkeys(good[1].samples, "NaN"))
    rows = verification([good[0], failed], good).frame
    assert rows.groupby("method").verdict.agg(set).to_dict() == {
        "lime": {"identical"},
        "mupax": {"differs"},
    }


def test_timing_explains_afresh_and_a_narrower_command_keeps_failures(
    mupax, out, tmp_path, monkeypatch
):
    monkeypatch.setattr(comparison, "with_controls", lambda plan: plan.names("method"))
    body = "with open(__file__ + '.log', 'a') as log: print(file=log)\n"
    body += "assert next(problem.model.parameters()).std() == Mine.seen.setdefault(0, "
    body += "next(problem.model.parameters()).std()), 'untrained'\n"
    mine = add_method(tmp_path, "logs", body + "return [problem.input[0]]")
    with (tmp_path / "logs.py").open("a") as file:
        file.write("    seen = {}\n")
    words = ("method=logs", "fair.subset=1", "fair.timed=2", "limit=2", mine)
    assert mupax("reproduce", "fair", *words, "fair.measures=[randomisation]") == 1
    mupax("reproduce", "truth", *words)
    assert len(run_of(out, "logs", "comparison").failures) == 1
    before = len((tmp_path / "logs.py.log").read_text())
    assert mupax("reproduce", "timing", *words) == 0
    assert len((tmp_path / "logs.py.log").read_text()) - before == 1 + 2  # One warms up.


@pytest.mark.slow
def test_every_landmark_gets_its_own_mask(mupax, out, monkeypatch):
    monkeypatch.setattr(comparison, "with_controls", lambda plan: plan.names("method"))
    landmarks = ["task=cephadoadu", "task.data.synthetic=30", "task.train.epochs=2", "limit=2"]
    assert mupax("reproduce", "all", *landmarks, "method=mupax", "fair.subset=1") == 0
    run = run_of(out, "mupax")
    assert list(run.table("masked").part) == list(range(10)) * 2
    assert set(run.table("cost").forward_passes) == {100}
    masks = Store(out).example(next(iter(run.examples.values()))).masks
    assert len(np.unique(masks, axis=0)) == 10
    assert {"full", "mean_position", "mupax"} == set(table(out, "table2").method)
    (run,) = (r for r in Store(out).runs() if r.method.name == "mupax" and "curves" in r.records)
    assert set(run.table("curves").part) == {0, 1}


def test_too_few_samples_for_a_test_give_no_stars():
    assert "among_best" not in ranked(lime=[0.9] * 5, rise=[0.1] * 5)
    assert ranked(lime=[0.9] * 6, rise=[0.1] * 6).among_best.tolist() == [True, False]


def test_several_budgets_give_a_figure_of_quality_against_passes_and_a_narrow_table():
    runs = [
        comparison_run(PETS, method, level + 256 // passes, series=f"{passes} passes")
        for passes in (256, 64)
        for level, method in enumerate(("lime", "rise", "centre"))
    ]
    tables = {table.name: table for table in tables_of(runs)}
    (chart,) = (chart for chart in tables["comparison"].charts if chart.name == "passes_pets")
    lime = next(line for line in chart.figure.axes[0].lines if line.get_label() == "LIME")
    assert lime.get_xydata() == pytest.approx(np.array([[64, 0.9 / 5], [256, 0.9 / 2]]))
    names = sorted(chart.figure.axes[0].texts, key=lambda name: -name.get_position()[1])
    assert [name.xy[1] for name in names] == pytest.approx([0.9 / 2, 0.9 / 3, 0.9 / 4])
    assert names[0].get_text() == "LIME"
    assert "LIME & 500 & \\textbf{0.45}* & " in as_latex(tables["leaderboard"])
