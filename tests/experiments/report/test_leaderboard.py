import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from experiments.report import write_artefacts
from experiments.report.blocks import gather
from experiments.report.leaderboard.boards import boards
from experiments.report.leaderboard.picture import leaderboard_chart, shade
from experiments.report.leaderboard.ranks import sign_flip_test, wins
from experiments.report.leaderboard.table import leaderboard_table
from experiments.report.verification import verification
from experiments.store.export import read_archive, write_archive
from tests.experiments.report.made_up import MUSIC, PETS
from tests.experiments.report.made_up_boards import (
    PLANTED,
    curves_run,
    leak_run,
    noisy,
    timing_run,
    truth_run,
)
from tests.experiments.report.test_statistics import records

LEVELS = {"mupax": 0.5, "lime": 0.8, "gradcam": 0.5, "shap": 0.2, "centre": 0.2}
RANKS = {"mupax": 2, "lime": 1, "gradcam": 2, "shap": 4, "centre": 4}


def table_of(runs):
    return leaderboard_table(gather(runs))


def rows_of(runs, family, resolution="native"):
    frame = table_of(runs).frame
    return frame[(frame.family == family) & (frame.resolution == resolution)].set_index("method")


def faithful(task=PETS, n=20, levels=LEVELS, **options):
    return [curves_run(task, m, noisy(level, n, m), **options) for m, level in levels.items()]


def failing(run, samples):
    kept = {k: [r for r in rows if r["sample"] not in samples] for k, rows in run.records.items()}
    return replace(run, records=kept, failures=dict.fromkeys(samples, "NaN loss"))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(-100, 100), min_size=1, max_size=9))
def test_counting_flips_is_scipys_enumeration(gaps):
    gaps = np.array([*gaps, 100]) / 100
    expected = stats.permutation_test((gaps,), np.sum, permutation_type="samples")
    assert sign_flip_test(gaps) == pytest.approx(expected.pvalue)


@pytest.mark.parametrize(("ups", "downs", "within"), [(75, 25, 1e-9), (190, 140, 0.25)])
def test_small_p_values_are_resolved(ups, downs, within):
    found = sign_flip_test(np.repeat([0.3, -0.3], [ups, downs]))
    assert found == pytest.approx(stats.binomtest(ups, ups + downs).pvalue, rel=within)


@pytest.mark.parametrize(("groups", "pairs"), [(13, 171), (12, 0)])
def test_nineteen_methods_can_be_told_apart_from_thirteen_groups(groups, pairs):
    group = np.arange(3 * groups) // 3
    values = {str(k): records(group, value=np.full(3 * groups, k / 20)) for k in range(19)}
    found = wins(values, 1)
    assert len(found) == pairs and all(int(a) > int(b) for a, b in found)


def test_methods_that_are_alike_seldom_beat_each_other():
    rng = np.random.default_rng(0)
    draws = [rng.exponential(size=(6, 30)) for _ in range(100)]
    found = [wins({str(k): records(value=one) for k, one in enumerate(d)}, 1) for d in draws]
    assert np.mean([bool(one) for one in found]) <= 0.08


def test_a_rank_counts_those_that_beat_the_method():
    rows = rows_of(faithful(), "faithfulness")
    assert rows["rank"].to_dict() == RANKS
    assert rows.value.to_dict() == pytest.approx(LEVELS, abs=0.02)
    assert ((rows.value_low < rows.value) & (rows.value < rows.value_high) & (rows.n == 20)).all()
    assert rows.beaten_by["shap"] == "mupax lime gradcam"
    assert list(rows.beats_controls) == [True, True, True, False, None]


def test_each_family_reads_its_own_measure_the_right_way_round():
    runs = [timing_run(PETS, LEVELS)]
    for name, level in LEVELS.items():
        values = noisy(level, 20, name)
        runs += [truth_run(PETS, name, values, pooled=[1 - one for one in values])]
        rates = [0.5 + 0.375 * one for one in values]  # All above chance, and so all ranked.
        runs += [curves_run(PETS, name, [0.5] * 20, values[:15]), leak_run(PETS, name, rates)]
    frame = table_of(runs).frame.set_index("method")
    ranks = {key: own["rank"].to_dict() for key, own in frame.groupby(["family", "resolution"])}
    reverse = {"mupax": 3, "lime": 5, "gradcam": 3, "shap": 1, "centre": 1}
    assert ranks["truth", "native"] == ranks["stability", "native"] == RANKS
    assert ranks["truth", "pooled"] == ranks["leakage", "native"] == reverse
    assert ranks["cost", "native"] == reverse
    assert set(ranks["faithfulness", "native"].values()) == {1}
    assert frame.value[frame.family == "leakage"]["lime"].iloc[0] == pytest.approx(0.3, abs=0.02)


def test_a_rate_below_chance_does_not_beat_having_no_leak():
    runs = [
        leak_run(PETS, name, noisy(rate, 20, name)) for name, rate in [("shap", 0.2), ("lime", 0.8)]
    ]
    rows = rows_of([*runs, leak_run(PETS, "centre", [0.5] * 20)], "leakage")
    assert rows["rank"].to_dict() == {"shap": 1, "centre": 1, "lime": 3}
    assert rows.value["shap"] == pytest.approx(-0.3, abs=0.02)


@pytest.mark.parametrize(("step", "drift", "ranks"), [(2, 1.02, 19), (1.05, 1, 17), (1.1, 9, 1)])
def test_eight_turns_rank_nineteen_methods_but_not_inside_the_drift_or_margin(step, drift, ranks):
    run = timing_run(PETS, {f"m{k:02}": step**k for k in range(19)}, drift)
    assert rows_of([run], "cost")["rank"].max() == ranks


def test_failing_on_the_hard_samples_gains_nothing():
    values = np.array([0.9] * 10 + [0.1] * 10)
    runs = [curves_run(PETS, "lime", values + 0.05), curves_run(PETS, "mupax", values + 0.06)]
    runs[1] = failing(runs[1], runs[1].samples[10:])
    runs.append(failing(curves_run(PETS, "shap", values), runs[0].samples))
    rows = rows_of(runs, "faithfulness")
    assert (list(rows.n), list(rows.failed)) == ([10, 20, 0], [10, 0, 20])
    assert rows.value["mupax"] == pytest.approx((0.96 + 0.15) / 2)
    assert math.isnan(rows["rank"]["shap"])
    assert "MuPAX on 10, SHAP on 20" in " ".join(table_of(runs).views[0].notes)


def test_a_failed_turn_does_not_rescue_a_slow_method():
    run = timing_run(PETS, {"mupax": 1, "lime": 1.5, "shap": 1000})
    del run.records["turns"][8]
    rows = rows_of([run], "cost")
    assert (rows["rank"]["lime"], rows.failed["lime"]) == (2, 1)


def test_an_undefined_value_is_a_failure_but_a_sample_never_given_is_not():
    runs = [
        curves_run(PETS, name, [0.5] * 20, stability)
        for name, stability in {
            "lime": [0.2] + [0.8] * 19,
            "mupax": [1.0] * 2 + [None] * 18,
            "shap": [0.9] * 5,
        }.items()
    ]
    rows = rows_of(runs, "stability")
    assert rows.failed.to_dict() == {"mupax": 18, "lime": 0, "shap": 0}
    assert rows["rank"].to_dict() == {"mupax": 2, "lime": 1, "shap": 1}


def test_planted_sets_join_their_kind_of_data_and_missing_studies_leave_gaps():
    sounds = replace(MUSIC, name="planted_audio_pair", dataset="Marked music")
    runs = faithful() + faithful(MUSIC)
    runs += [truth_run(task, "mupax", [0.5] * 8) for task in (sounds, PLANTED)]
    table = table_of(runs)
    audio, images = boards(table.rows)
    assert (audio.title, images.title) == ("Audio: Music", "Images: Pets")
    assert [(one.heading, len(one.ranks)) for one in audio.columns] == [
        *(("Truth: pair", 1), ("Faithfulness", 5)),
        *(("Stability", 0), ("Swap leakage", 0), ("Cost", 0)),
    ]
    assert images.columns[0].rows["mupax"]["dataset"] == "Marked pets"
    assert "cost (mupax reproduce timing)" in table.views[0].notes[-1]
    (chart,) = leaderboard_chart(table.rows)
    assert [text.get_text() for text in chart.figure.axes[0].texts].count("not run") == 6


@pytest.mark.parametrize(("model", "remark"), [(PETS.model, ""), ("Other", "; other models too")])
def test_a_board_says_when_its_model_is_not_that_of_every_column(model, remark):
    runs = [*faithful(), truth_run(replace(PLANTED, model=model), "mupax", [0.5] * 8)]
    (chart,) = leaderboard_chart(table_of(runs).rows)
    assert chart.figure.axes[0].texts[1].get_text().startswith(PETS.model + remark)
    assert ("other models" in chart.figure.axes[0].texts[1].get_text()) == bool(remark)


def test_a_study_of_a_few_methods_does_not_demote_the_others():
    levels = {"rise": 0.9, "lime": 0.7, "mupax": 0.5, "gradcam": 0.3, "shap": 0.1}
    runs = [truth_run(PLANTED, m, noisy(level, 20, m)) for m, level in levels.items()]
    few = {"lime": 0.8, "shap": 0.5, "centre": 0.1}
    (board,) = boards(table_of(runs + faithful(levels=few)).rows)
    assert [one.name for one in board.methods] == [*levels, "centre"]
    assert [column.heading for column in board.deciding] == ["Truth: marker"]
    (board,) = boards(table_of(runs + faithful(levels=few | {"mupax": 0.3})).rows)
    assert [column.heading for column in board.deciding] == ["Truth: marker", "Faithfulness"]
    assert board.answer == "First of those fully run: LIME"


@pytest.mark.parametrize(
    ("missing", "answer"),
    [
        ("rise", "First of those fully run: LIME"),
        ("mupax", "First: RISE"),
    ],
)
def test_missing_a_study_neither_demotes_a_method_nor_makes_it_first(missing, answer):
    levels = {"rise": 0.9, "lime": 0.7, "mupax": 0.5, "shap": 0.3, "centre": 0.1}
    runs = [truth_run(PLANTED, m, noisy(level, 20, m)) for m, level in levels.items()]
    others = {name: level for name, level in levels.items() if name != missing}
    (board,) = boards(table_of(runs + faithful(levels=others)).rows)
    assert ([one.name for one in board.methods], board.answer) == ([*levels], answer)


def test_a_planted_set_whose_model_fails_its_check_ranks_nobody():
    runs = [truth_run(PLANTED, m, noisy(level, 20, m), sound=False) for m, level in LEVELS.items()]
    rows = rows_of(runs, "truth")
    assert rows["rank"].isna().all() and rows.note.str.contains("failed its check").all()
    assert not boards(table_of(runs).rows)[0].leaders


@pytest.mark.parametrize(
    ("levels", "n", "answer"),
    [
        (LEVELS, 20, "First: LIME"),
        ({"mupax": 0.8, "lime": 0.8, "centre": 0.2}, 20, "First: LIME, MuPAX"),
        (LEVELS | {"centre": 0.95}, 20, "No lead: the best have not beaten every control"),
        (LEVELS, 5, "No lead: these samples tell no methods apart"),
    ],
)
def test_the_picture_never_recommends_a_control(levels, n, answer):
    runs = [*faithful(n=n, levels=levels), timing_run(PETS, levels | {"centre": 0.001})]
    (board,) = boards(table_of(runs).rows)
    assert board.answer == answer
    control, cost = board.methods[-1], board.columns[-1]
    assert (control.name, cost.ranks["centre"]) == ("centre", 1)
    assert shade(cost, control) not in [shade(cost, other) for other in board.methods[:-1]]


def test_old_records_say_which_fills_they_have():
    rows = rows_of(faithful(fills=("zero", "blur")), "faithfulness")
    assert rows["rank"].to_dict() == RANKS and rows.note.str.contains("zero and blur").all()


def test_a_users_method_joins_and_opens_the_report(tmp_path):
    name = r"<b>$\mine$"
    runs = faithful(levels={"mupax": 0.5, name: 0.95}, fills=["zero"])
    write_artefacts(runs, None, tmp_path, ["report"])
    assert pd.read_csv(tmp_path / "leaderboard.csv").query("rank == 1").method.unique() == [name]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index('id="leaderboard"') < page.index("<img") < page.index('id="claims"')
    assert r"First: &lt;b&gt;$\mine$" in page


def test_it_is_exported_and_verified(tmp_path):
    def runs(level):
        return [leak_run(PETS, "mupax", noisy(level, 20)), leak_run(PETS, "lime", [0.5] * 20)]

    written = write_archive(runs(0.9), tmp_path)
    assert {"leaderboard.csv", "leaderboard.png"} <= {path.name for path in written}
    for level, verdict in ((0.9, "identical"), (0.89, "agrees"), (0.5, "differs")):
        rows = verification(runs(level), read_archive(tmp_path)).of({"table": "leaderboard"})
        assert {(row["method"], row["measure"], row["verdict"]) for row in rows} == {
            ("mupax", "excess", verdict),
            ("lime", "excess", "identical"),
        }
