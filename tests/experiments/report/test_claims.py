from dataclasses import replace

import pytest
from scipy import stats

from experiments.analysis.blocks import gather
from experiments.report.claims import BASELINES, claims_table
from experiments.studies.paper_results import paper_result
from tests.experiments.made_up import (
    ABLATION,
    PETS,
    SCANS,
    SKULLS,
    ablation_run,
    comparison_run,
    convergence_run,
    every_study,
    masked_run,
)

HOLDS, FAILS, UNDECIDED, UNTESTED = "holds", "does not hold", "undecided", "not tested"


def claims(runs):
    return claims_table(gather(runs)).frame


def verdicts(runs, claim):
    table = claims(runs)
    return list(table.verdict[table.claim == claim])


def paper_runs(task, **levels):
    return [masked_run(task, method, level) for method, level in levels.items()]


@pytest.mark.parametrize(
    ("full", "mupax", "verdict"),
    [(6, 0, HOLDS), (5, 0, UNDECIDED), (0, 0, UNDECIDED), (0, 6, FAILS)],
)
def test_beating_the_whole_input_takes_six_unopposed_wins(full, mupax, verdict):
    runs = paper_runs(PETS, full=full, mupax=mupax)
    assert verdicts(runs, "beats_whole_input") == [verdict]


def test_the_predicted_targets_verdict_stands_beside_the_papers():
    runs = paper_runs(PETS, full=6, mupax=0)
    runs += [masked_run(PETS, "full", 6, study="comparison", series="256 passes")]
    runs += [comparison_run(PETS, "mupax", 14)]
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
    run = convergence_run(PETS)
    assert verdicts([run], "deterministic") == [HOLDS, FAILS]
    run.records["repeat"][1]["same_seed"] = 0.01
    assert verdicts([replace(run)], "deterministic") == [FAILS, FAILS]


@pytest.mark.parametrize(("slope", "verdict"), [(-0.5, HOLDS), (-0.41, UNDECIDED), (-0.2, FAILS)])
def test_convergence(slope, verdict):
    row = claims([convergence_run(PETS, slope)]).set_index("claim").loc["converges"]
    expected = stats.ttest_1samp([slope - 0.01, slope, slope + 0.01], 0).confidence_interval()
    assert (row.estimate, row.estimate_low, row.estimate_high) == pytest.approx((slope, *expected))
    assert row.verdict == verdict


def test_two_seeds_cannot_show_convergence():
    run = convergence_run(PETS, against="another seed")
    assert verdicts([run], "converges") == [UNTESTED]


@pytest.mark.parametrize(
    ("changed", "verdict"),
    [
        ({}, HOLDS),
        ({"mupax": 1.0}, HOLDS),  # The paper's own spreads do not separate it from LIME.
        ({"shap": 1.0}, FAILS),
        ({"ig": 5.66 * 1.04}, UNDECIDED),
    ],
)
def test_runtime_order(changed, verdict):
    papers = {k: paper_result("cats_dogs", k)["runtime_mean"] for k in ("mupax", *BASELINES)}

    def runs(series):
        for number, (name, seconds) in enumerate((papers | changed).items()):
            run = comparison_run(PETS, name, 0, seconds=seconds, series=series)
            run.records["cost"][number]["seconds"] *= 1.01
            yield run

    assert verdicts(runs("own budgets, timed afresh"), "runtime_order") == [verdict]
    assert verdicts(runs("own budgets"), "runtime_order") == [UNTESTED]


@pytest.mark.parametrize(
    ("n", "errors", "verdict"), [(20, 12, HOLDS), (20, 0, UNDECIDED), (100, 0, FAILS)]
)
def test_absent_trends_are_refuted_only_by_enough_samples(n, errors, verdict):
    runs = [ablation_run(name, 0 if "baseline" in name else errors, n) for name in ABLATION]
    assert verdicts(runs, "ablation_trends") == [verdict]


def test_synthetic_data_judges_only_the_algorithm():
    table = claims(every_study(replace(PETS, origin="synthetic"), ["mupax", *BASELINES]))
    assert table.claim.nunique() == 7
    assert set(table.claim[table.verdict != UNTESTED]) == {"deterministic", "converges"}
    assert not table.evidence.str.contains("holds|not hold|undecided").any()
