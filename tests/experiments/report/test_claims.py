from dataclasses import replace

import pytest
from scipy import stats

from experiments.report import paper
from experiments.report.blocks import gather
from experiments.report.claims.claims import claims_table, judge_claims
from tests.experiments.report.made_up import (
    PETS,
    SCANS,
    SKULLS,
    ablation_run,
    every_study,
    fair_run,
    masked_run,
)
from tests.experiments.report.made_up_boards import leak_run, timing_run

HOLDS, FAILS, UNDECIDED, UNTESTED = "holds", "does not hold", "undecided", "not tested"


def claims(runs):
    return claims_table(judge_claims(gather(runs))).frame


def verdicts(runs, claim):
    table = claims(runs)
    return list(table.verdict[table.claim == claim])


def words(runs, claim, reading=0):
    table = claims(runs)
    return list(table.ours[table.claim == claim])[reading]


def paper_runs(task, **levels):
    return [masked_run(task, method, level) for method, level in levels.items()]


@pytest.mark.parametrize(
    ("full", "mupax", "verdict"),
    [(6, 0, HOLDS), (5, 0, UNDECIDED), (0, 0, UNDECIDED), (0, 6, FAILS)],
)
def test_beating_the_whole_input_takes_six_unopposed_wins(full, mupax, verdict):
    runs = paper_runs(PETS, full=full, mupax=mupax)
    assert verdicts(runs, "beats_whole_input") == [verdict, UNTESTED]


def test_fair_verdict_stands_beside_the_papers():
    runs = paper_runs(PETS, full=6, mupax=0)
    runs += [masked_run(PETS, "full", 6, study="fair"), fair_run(PETS, "mupax", 14, true=0)]
    assert verdicts(runs, "beats_whole_input") == [HOLDS, FAILS]


@pytest.mark.parametrize(
    ("task", "levels", "verdict"),
    [
        (PETS, {"mupax": 0, "lime": 8, "gradcam": 8, "shap": 8, "ig": 8}, HOLDS),
        # Each alone would be significant, but not after the correction.
        (PETS, {"mupax": 0, "lime": 6, "gradcam": 6, "shap": 6, "ig": 6}, UNDECIDED),
        (PETS, {"mupax": 8, "lime": 0, "gradcam": 18, "shap": 18, "ig": 18}, FAILS),
        (PETS, {"mupax": 0, "gradcam": 8, "ig": 8}, UNDECIDED),
        (SCANS, {"mupax": 0, "gradcam": 8, "ig": 8}, HOLDS),
        (SKULLS, {"mupax": 1, "gradcam": 2}, HOLDS),
        (SKULLS, {"mupax": 2, "gradcam": 3, "lime": 1}, FAILS),
        (PETS, {"mupax": 0}, UNTESTED),
    ],
)
def test_beating_every_baseline(task, levels, verdict):
    assert verdicts(paper_runs(task, **levels), "beats_baselines")[0] == verdict


@pytest.mark.parametrize(("mupax", "verdict"), [(1, HOLDS), (2, UNDECIDED), (3, FAILS)])
def test_lower_landmark_error_is_better(mupax, verdict):
    assert verdicts(paper_runs(SKULLS, full=2, mupax=mupax), "lowers_landmark_error")[0] == verdict


def test_determinism_is_judged_for_each_kind_of_repeat():
    run = fair_run(PETS, "mupax", 0)
    assert verdicts([run], "deterministic") == [HOLDS, FAILS]
    run.records["repeat"][1]["same_seed"] = 0.01
    assert verdicts([run], "deterministic") == [FAILS, FAILS]


@pytest.mark.parametrize(("slope", "verdict"), [(-0.5, HOLDS), (-0.41, UNDECIDED), (-0.2, FAILS)])
def test_convergence(slope, verdict):
    row = claims([fair_run(PETS, "mupax", 0, slope=slope)]).set_index("claim").loc["converges"]
    expected = stats.ttest_1samp([slope - 0.01, slope, slope + 0.01], 0).confidence_interval()
    assert (row.estimate, row.estimate_low, row.estimate_high) == pytest.approx((slope, *expected))
    assert row.verdict == verdict


def test_two_seeds_cannot_show_convergence():
    run = fair_run(PETS, "mupax", 0)
    run.records["convergence"] = run.records.pop("enumerated")
    assert verdicts([run], "converges") == [UNTESTED]


@pytest.mark.parametrize(
    ("changed", "drift", "verdict"),
    [
        ({}, 1.02, HOLDS),
        # The paper's own spreads do not separate MuPAX from LIME on this task.
        ({"mupax": 1.0}, 1.02, HOLDS),
        ({"shap": 1.0}, 1.02, FAILS),
        ({"ig": 5.66 * 1.04}, 1.02, UNDECIDED),
        ({}, 1.5, UNDECIDED),
        ({"ig": 5.0}, 1.5, UNDECIDED),
    ],
)
def test_runtime_order(changed, drift, verdict):
    seconds = {name: each.mean for name, each in paper.SECONDS["cats_dogs"].items()} | changed
    assert verdicts([timing_run(PETS, seconds, drift)], "runtime_order") == [verdict]
    apart = [masked_run(PETS, name, 0, seconds=value) for name, value in seconds.items()]
    assert verdicts(apart, "runtime_order") == [UNTESTED]


@pytest.mark.parametrize(("n", "is_equal"), [(20, False), (100, True)])
def test_equal_is_said_only_after_the_equivalence_test(n, is_equal):
    runs = [masked_run(PETS, method, 8, n) for method in ("full", "mupax")]
    assert ("equal within 0.05" in words(runs, "beats_whole_input")) == is_equal


@pytest.mark.parametrize(("errors", "at_ceiling"), [(5, True), (6, False)])
def test_a_ceiling_is_named_when_even_a_perfect_mask_could_not_win(errors, at_ceiling):
    said = words(paper_runs(PETS, full=errors, mupax=3), "beats_whole_input")
    assert ("at its ceiling" in said) == at_ceiling
    perfect = verdicts(paper_runs(PETS, full=errors, mupax=0), "beats_whole_input")[0]
    assert (perfect == UNDECIDED) == at_ceiling


def test_a_gain_points_to_the_leakage_study():
    runs, leak = paper_runs(PETS, full=6, mupax=0), leak_run(PETS, "mupax", [1.0] * 20)
    assert "leakage study was not run" in words(runs, "beats_whole_input")
    said = words([*runs, leak], "beats_whole_input")
    assert "1.00 [0.83, 1.00] on another sample (chance 0.50)" in said
    assert "leak" not in words([*paper_runs(PETS, full=0, mupax=6), leak], "beats_whole_input")


def test_maps_as_they_come_are_the_headline_and_pooled_ones_stand_beside():
    runs = [fair_run(PETS, name, 10) for name in ("mupax", *paper.BASELINES)]
    for record in runs[1].records["equal"]:
        if record["resolution"] == "native":
            record["prediction"] = record["label"]
    assert verdicts(runs, "beats_baselines") == [UNTESTED, FAILS, UNDECIDED]


@pytest.mark.parametrize("name", ["Net, trained without masks", "Net"])
def test_twins_come_second_and_are_judged_on_what_they_ran(name):
    plain, twin = (replace(PETS, model=model) for model in (name, "Net, trained with masks"))
    runs = paper_runs(twin, full=6, mupax=0) + paper_runs(plain, full=6, mupax=0)
    blocks = gather(runs)["paper"]
    assert [(one.task, one.slug) for one in blocks] == [(plain, "pets"), (twin, "pets_2")]
    table = claims(runs)
    assert list(table.verdict[table.model == twin.model]) == [HOLDS]


@pytest.mark.parametrize(
    ("n", "errors", "verdict"), [(20, 12, HOLDS), (20, 0, UNDECIDED), (100, 0, FAILS)]
)
def test_absent_trends_are_refuted_only_by_enough_samples(n, errors, verdict):
    runs = [ablation_run(name, 0 if "baseline" in name else errors, n) for name in paper.ABLATION]
    assert verdicts(runs, "ablation_trends") == [verdict]


def test_synthetic_data_judges_only_the_algorithm():
    table = claims(every_study(replace(PETS, origin="synthetic"), ["mupax", *paper.BASELINES]))
    assert table.claim.nunique() == 7
    assert set(table.claim[table.verdict != UNTESTED]) == {"deterministic", "converges"}
    assert not table.evidence.str.contains("holds|not hold|undecided").any()
