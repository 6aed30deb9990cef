"""What the README and the results page say in words, checked against the published records."""

import re

import pandas as pd
import pytest

from docs.tables import ROOT, rows
from experiments.store.export import _read

AUDIO, IMAGES, VOLUMES = (
    [f"planted_{kind}", f"planted_{kind}_pair"] for kind in ("audio", "images", "volumes")
)
PLANTED = [*AUDIO, *IMAGES, *VOLUMES]
RECORDS = ROOT / "results" / "laptop" / "records"


def indexed(name, query):
    return pd.DataFrame(rows(name, query)).set_index(["method", "task"]).sort_index()


RANKS = indexed("laptop/leaderboard", "resolution == 'native' and measure == 'overlap'")
OVERLAP = indexed("laptop/truth", f"measure == 'overlap' and task in {PLANTED}")
LEADERS = ["mupax_default", "rise"]  # In faithfulness on images.
FAIRLY = "reading == 'fair protocol'"
TWIN = "model.str.endswith('with masks')"
AUDIO_RIVALS = f"task == 'gtzan' and claim == 'beats_baselines' and not {TWIN}"
RESNET_50 = "model.str.startswith('ResNet-50')"
TABLE_1 = indexed("laptop/table1", f"not {TWIN} and not {RESNET_50}")
FAITHFUL = indexed("laptop/leaderboard", "resolution == 'native' and family == 'faithfulness'")
POOLED = indexed("laptop/leaderboard", "resolution == 'pooled' and family == 'faithfulness'")
PREDICTED = indexed("laptop/fair", "resolution == 'native' and target == 'predicted'")
AGAINST_MUPAX = indexed(
    "laptop/paired_tests",
    "study == 'fair' and measure == 'faithfulness' and resolution == 'native'",
)
FAIR = PREDICTED.xs("cephadoadu", level="task")


def beats(winner, loser, tasks, ranks=RANKS):
    return all(winner in str(ranks.beaten_by[loser, task]).split() for task in tasks)


def rivals_that_win(claim):
    return re.findall(r"minus ([^:]+):[^(]+\(does not hold\)", claim["evidence"])


def leaks_on(task):
    query = f"task == '{task}' and resolution == 'native' and verdict == 'leaks'"
    return pd.DataFrame(rows("laptop/leakage", query))


def test_who_leads_the_leaderboard():
    board = (RECORDS.parent / "leaderboard.md").read_text()
    assert dict(re.findall(r"## (\w+): .*\n\n### First: (.*)", board)) == {
        "Audio": "RISE",
        "Images": "LIME",
        "Volumes": "RISE",
        "Landmarks": "RISE, SmoothGrad",
    }


def test_lime_is_the_safe_choice():
    assert set(OVERLAP.check) == {"passed"} and set(OVERLAP.n) == {100}
    assert RANKS["rank"]["lime"][PLANTED].max() == 2 and beats("lime", "mupax", PLANTED)
    assert set(RANKS["rank"]["rise"][PLANTED[::2]]) == {1}
    assert beats("lime", "rise", PLANTED[1::2])


def test_where_mupax_loses_to_a_control_and_where_it_does_best():
    assert beats("edges", "mupax", AUDIO) and beats("brightest", "mupax", VOLUMES[1:])
    assert RANKS.beats_controls["mupax"][[*IMAGES, VOLUMES[0]]].all()
    assert beats("mupax", "shap", IMAGES) and beats("mupax", "ig", IMAGES)
    for rival in ("rise", "gradcam"):
        assert beats(rival, "mupax", IMAGES[:1]) and beats("mupax", rival, IMAGES[1:])
    assert (OVERLAP.pooled["oracle"] - OVERLAP.value["mupax"])[AUDIO].max() < 0.03


def test_regression_helps_except_on_audio():
    assert beats("mupax_regression", "mupax", [*IMAGES, *VOLUMES])
    gain = OVERLAP.value["mupax_regression"] - OVERLAP.value["mupax"]
    assert gain[AUDIO].abs().max() < 0.01 and gain[VOLUMES].min() > 0.2
    assert beats("mupax", "mupax_default", IMAGES)


def test_chi_misses_dark_markers():
    chi = OVERLAP.loc["mupax_chi"].loc[[*AUDIO, *IMAGES]]
    assert (chi.dark < 0.2).all() and (chi.bright > 2 * chi.dark).all()


def test_the_grain_matters():
    pooled = OVERLAP.pooled.unstack()
    assert (pooled[IMAGES[0]][["shap", "ig"]] - pooled[IMAGES[0]]["mupax"]).abs().max() < 0.02
    assert round(pooled[IMAGES[0]]["edges"], 2) == 0.64
    assert (pooled.loc["lime"] - pooled.loc["mupax"])[AUDIO].max() < 0.02
    ranks = indexed("laptop/leaderboard", f"resolution == 'pooled' and task in {PLANTED}")
    assert [task for task in PLANTED if beats("lime", "mupax", [task], ranks)] == VOLUMES
    for control, task in ranks.query("role == 'control'").index:
        assert not beats(control, "mupax", [task], ranks)
    pointing = indexed("laptop/truth", "measure == 'pointing'").value
    assert (pointing["mupax"] - pointing["lime"])[IMAGES].between(0.01, 0.1).all()


def test_gradcam_is_the_choice_on_mosaics():
    ranks = RANKS.xs("mosaics", level="task")
    assert set(ranks.n) == {60} and (ranks.role != "control").sum() == 14
    assert all(beats("gradcam", name, ["mosaics"]) for name in ranks.index.drop("gradcam"))
    assert list(ranks["rank"][["rise", "lime", "mupax"]]) == [2, 5, 6]
    for ours in ("mupax_regression", "mupax_default"):
        assert beats(ours, "lime", ["mosaics"]) and beats(ours, "mupax", ["mosaics"])
    assert ranks.value["mupax_regression"] - ranks.value["mupax"] > 0.2
    assert beats("lime", "mupax", ["mosaics"]) and ranks.beats_controls["mupax"]
    assert [name for name in ranks.index if beats("mupax_chi", name, ["mosaics"])] == ["brightest"]
    pointing = indexed("laptop/truth", "measure == 'pointing'").xs("mosaics", level="task")
    assert abs(pointing.value["mupax"] - pointing.value["lime"]) < 0.03
    assert pointing.value_low["mupax_chi"] > 0.5
    assert set(pointing.value[["gradcam", "rise"]]) == {1}
    pooled = indexed("laptop/leaderboard", "resolution == 'pooled' and task == 'mosaics'")
    assert all(beats(name, "mupax", ["mosaics"], pooled) for name in ("shap", "smoothgrad"))
    assert pooled["rank"]["mupax_default", "mosaics"] == pooled["rank"]["rise", "mosaics"] == 2


def test_no_method_beats_the_centre_on_pets_and_mupax_is_at_chance():
    ranks = RANKS.xs("pets", level="task")
    assert set(ranks.n) == {100} and (ranks.role != "control").sum() == 14
    unbeaten = {name for name in ranks.index if not beats("centre", name, ["pets"])}
    assert unbeaten == {"centre", "smoothgrad", "gradcam"} and ranks["rank"]["centre"] == 1
    for name in ("mupax", "mupax_regression", "lime_grid", "hsic", "kernel_shap"):
        assert not beats(name, "random", ["pets"]) and not beats(name, "mupax", ["pets"])
    assert all(beats(name, "mupax", ["pets"]) for name in ("mupax_default", "rise", "occlusion"))
    found = indexed("laptop/truth", "task == 'pets' and method == 'mupax'")
    assert set(found.chance.round(2)) == {0.42}
    assert (found.value_low < found.chance).all() and (found.chance < found.value_high).all()
    assert ranks.value["centre"] == ranks.value.max()


def test_mupax_shares_first_place_in_faithfulness_on_audio():
    ranks = FAITHFUL.xs("gtzan", level="task")
    assert set(ranks.n) == {100} and (ranks.role != "control").sum() == 14
    first = set(ranks.query("rank == 1").index)
    ours = {"mupax", "mupax_regression", "mupax_default"}
    assert first == ours | {"rise", "gradcam", "occlusion", "lime_grid"}
    pooled = POOLED.xs("gtzan", level="task")
    assert set(pooled.query("rank == 1").index) == first - {"rise", "gradcam"}
    assert ranks.beats_controls["mupax"]
    passes = PREDICTED.forward_passes.xs("gtzan", level="task")
    assert passes["mupax_default"] == 4 * passes["mupax"]
    stability = PREDICTED.stability_high["mupax"]
    assert stability[["cats_dogs", "cephadoadu"]].max() < 0.35 < stability["gtzan"] < 0.7
    assert PREDICTED.stability_low["mupax_regression", "gtzan"] > stability["gtzan"]
    leaks = leaks_on("gtzan").set_index(["method", "test"]).rate
    assert round(leaks["mupax", "mask_only"], 2) == 0.83


def test_mupax_loses_to_the_centre_in_faithfulness_on_images():
    ranks = FAITHFUL.xs("cats_dogs", level="task")
    assert set(ranks.n) == {100} and (ranks.role != "control").sum() == 14
    good = {"mupax_default", "rise", "lime", "gradcam", "smoothgrad"}
    assert set(ranks.query("beats_controls == True").index) == good
    assert list(ranks.query("rank == 1").index) == ["mupax_default"]
    assert set(ranks.beaten_by["mupax"].split()) == good | {
        "occlusion",
        "mupax_regression",
        "centre",
    }
    assert all(beats("rise", name, ["cats_dogs"], FAITHFUL) for name in ranks.index.drop(LEADERS))
    assert ranks.value["mupax_regression"] < ranks.value["centre"]
    for loser in ("random", "random_pixels", "hsic", "ig"):
        assert beats("mupax", loser, ["cats_dogs"], FAITHFUL)
    best = POOLED.xs("cats_dogs", level="task").query("beats_controls == True")
    assert list(best.index) == LEADERS
    assert all(beats(name, "mupax", ["cats_dogs"], POOLED) for name in ("shap", "edges"))
    measured = PREDICTED.xs("cats_dogs", level="task")
    assert measured.stability_high["mupax"] < 0.35 and set(measured.stability_n.dropna()) == {30}
    assert measured.stability_low["mupax_regression"] > measured.stability_high["mupax"]
    zero = measured.insertion_zero - measured.deletion_zero
    assert zero["centre"] > zero["mupax"] > zero["edges"]
    assert zero["lime"] > zero["mupax_default"]
    steering = indexed("laptop/leak_audit", "").steering.xs("cats_dogs", level="task")
    assert list(steering[["mupax", "lime", "random"]]) == pytest.approx([0.78, 0.72, 0.48])
    assert steering["gradcam"] == pytest.approx(0.47)
    fair = f"task == 'cats_dogs' and claim == 'beats_whole_input' and {FAIRLY}"
    assert [row["verdict"] for row in rows("laptop/claims", fair)] == ["does not hold"]


def test_mupaxs_mask_alone_gives_the_class_of_an_image_away():
    leaks = leaks_on("cats_dogs").set_index(["test", "method"]).rate
    assert set(leaks["judge"].index) == {
        *("mupax", "lime", "gradcam", "mupax_default", "lime_grid", "occlusion"),
        *("rise", "mupax_regression", "kernel_shap"),
    }
    told = {"mupax": 0.88, "lime_grid": 0.88, "mupax_regression": 0.9}
    assert leaks["mask_only"].to_dict() == pytest.approx(told, abs=0.0051)
    pooled = "task == 'cats_dogs' and method == 'ig' and test == 'judge' and resolution == 'pooled'"
    assert [row["verdict"] for row in rows("laptop/leakage", pooled)] == ["leaks"]
    runs = _read(RECORDS / "cats-vs-dogs.leakage.json.xz")
    (run,) = (run for run in runs if run.method.name == "mupax")
    masks = pd.DataFrame(run.records["masks"]).query("resolution == 'native'")
    # A sketch starts with 128 cells, row by row.
    top = masks.sketch.map(lambda sketch: sum(int(digit, 16) for digit in sketch[:64]) / 64 / 15)
    kept = top.groupby(masks.aim.map(run.task.names.__getitem__)).mean()
    assert kept["dog"] > kept["cat"] + 0.05


def test_no_method_beats_the_centre_in_faithfulness_on_volumes():
    ranks = FAITHFUL.xs("mosmed", level="task")
    assert set(ranks.n) == {86} and (ranks.role != "control").sum() == 14
    assert set(ranks.query("rank == 1").index) == {"centre", "rise", "gradcam", "smoothgrad"}
    winners = {"lime", "gradcam", "mupax_regression", "mupax_default", "lime_grid", "rise"}
    assert set(ranks.beaten_by["mupax"].split()) == winners | {"centre"}
    pooled = POOLED.xs("mosmed", level="task")
    assert set(pooled.query("rank == 1").index) == {"rise", "lime", "ig", "edges"}
    measured = PREDICTED.xs("mosmed", level="task")
    assert measured.stability_n["gradcam"] == 26
    assert measured.divergence[ranks.role != "control"].idxmax() == "rise"
    zero = measured.insertion_zero - measured.deletion_zero
    assert zero[["mupax", "lime"]].min() > zero["centre"]
    assert measured.stability_high[["mupax", "lime"]].max() < 0.15
    assert measured.stability_high[["rise", "mupax_default"]].max() < 0.3


def test_gradcams_map_is_flat_on_some_volumes():
    runs = _read(RECORDS / "vesselmnist3d.fair.json.xz")
    (run,) = (run for run in runs if run.method.name == "gradcam")
    checks = run.table("checks").query("resolution == 'native' and metric == 'input_correlation'")
    # Only a constant map has no correlation with the input.
    assert (checks.value.isna().sum(), len(checks)) == (12, 86)


def test_the_masks_that_help_on_volumes_leak():
    leaks = leaks_on("mosmed").set_index(["method", "test"]).rate
    assert {("mupax", "judge"), ("lime", "judge")} <= set(leaks.index)
    assert round(leaks["mupax", "mask_only"], 2) == 0.69
    steering = indexed("laptop/leak_audit", "").steering.xs("mosmed", level="task")
    assert list(steering[["mupax", "random"]].round(2)) == [0.71, 0.44]
    f1 = PREDICTED.macro_f1["mupax", "mosmed"]
    assert f1 == pytest.approx(TABLE_1.macro_f1["full", "mosmed"], abs=0.01)


def test_rise_is_the_choice_on_landmarks():
    ranks = FAITHFUL.xs("cephadoadu", level="task")
    assert set(ranks.query("rank == 1").index) == {"rise", "smoothgrad"}
    assert set(ranks.query("beats_controls == True").index) == {"rise", "smoothgrad", "occlusion"}
    assert round(FAIR.randomisation["smoothgrad"], 2) == 0.81 and FAIR.randomisation["rise"] < 0.3
    assert set(FAIR.curves_n) == {40} and set(FAIR.stability_n) == {30}
    assert POOLED["rank"]["shap", "cephadoadu"] == 1
    assert not beats("centre", "lime", ["cephadoadu"], POOLED)


def test_mupax_on_landmarks_is_faithful_only_to_its_own_fill():
    for loser in ("mupax", "lime"):
        assert beats("centre", loser, ["cephadoadu"], FAITHFUL)
    assert beats("mupax_default", "mupax", ["cephadoadu"], FAITHFUL)
    assert round(FAIR.error["mupax_default"]) == 31
    zero, *others = (
        FAIR[f"insertion_{fill}"] - FAIR[f"deletion_{fill}"] for fill in ("zero", "blur", "road")
    )
    assert zero["mupax"] - zero["random"] > 0.5
    assert zero[["mupax", "lime"]].min() > zero["centre"]
    assert zero["mupax"] > 2 * zero["mupax_default"]
    assert all(gap[["mupax", "lime"]].max() - gap["random"] < 0.08 for gap in others)


def test_mupax_on_landmarks_is_unstable_and_leaks():
    assert FAIR.forward_passes["mupax"] == 500
    assert FAIR.stability_high["mupax"] < 0.25 < FAIR.stability_low["mupax_regression"]
    assert abs(FAIR.faithfulness["mupax_regression"] - FAIR.faithfulness["mupax"]) < 0.01
    leaks = leaks_on("cephadoadu")
    swap = leaks.set_index(["method", "test"]).loc["mupax", "swap"]
    # Chance is the mean of the rates under the target's own mask and under the other.
    assert (80 * swap.rate, 80 * (2 * swap.chance - swap.rate)) == pytest.approx((26, 1))
    assert leaks.method.nunique() > 14 / 2


def test_tests_against_mupax_alone_find_four_more_that_beat_it():
    better = AGAINST_MUPAX.query("verdict == 'differs' and difference > 0").difference
    more = {
        (name, task) for name, task in better.index if not beats(name, "mupax", [task], FAITHFUL)
    }
    slightly = {("lime_grid", "gtzan"), ("mupax_default", "gtzan")}
    assert more == slightly | {("edges", "cats_dogs"), ("smoothgrad", "mosmed")}
    assert all(better[one] < 0.02 for one in slightly)


def test_whose_maps_change_with_the_seed():
    stability = PREDICTED.stability.dropna()
    assert stability[["mupax", "lime", "kernel_shap"]].max() < 0.6
    assert stability.loc[["rise", "mupax_default"], ["mosmed", "cephadoadu"]].max() < 0.6
    assert stability["mupax"].idxmax() == "gtzan"
    assert (stability["mupax_regression"] - stability["mupax"]).dropna().min() > 0.15
    assert PREDICTED.input_correlation["mupax_chi"].min() > 0.89


def test_the_fourth_test_flags_two_methods_that_pass_the_other_three():
    flagged = set(indexed("laptop/leak_audit", "flagged == True").index)
    leaking = set(indexed("laptop/leakage", "resolution == 'native' and verdict == 'leaks'").index)
    assert flagged - leaking == {("hsic", "gtzan"), ("mupax_chi", "cephadoadu")}


def test_the_image_twin_copes_with_masks():
    twin = indexed("laptop/table1", TWIN).xs("cats_dogs", level="task")
    assert set(twin.n) == {100}
    assert list(twin.recall[["mupax", "full"]]) == pytest.approx([0.98, 0.95])
    claims = rows("laptop/claims", f"{TWIN} and task == 'cats_dogs'")
    assert [row["verdict"] for row in claims] == ["undecided"] * 2
    rise = twin.macro_f1 - TABLE_1.macro_f1.xs("cats_dogs", level="task")
    assert rise[["shap", "ig"]].min() > 0.2


def test_mupaxs_mask_helps_the_audio_twin_and_limes_helps_more():
    gain, rivals = rows("laptop/claims", f"{TWIN} and task == 'gtzan'")
    assert (gain["claim"], gain["verdict"], gain["n"]) == ("beats_whole_input", "holds", 100)
    assert rivals_that_win(rivals) == ["LIME"] and round(rivals["p_holm"], 3) == 0.022
    (paired,) = rows("laptop/paired_tests", f"{TWIN} and task == 'gtzan' and method == 'full'")
    assert (round(paired["p"], 2), round(paired["p_holm"], 2)) == (0.03, 0.06)
    twin = indexed("laptop/table1", TWIN).xs("gtzan", level="task")
    assert twin.macro_f1_low["lime"] > twin.macro_f1_high["full"]
    rise = twin.macro_f1 - TABLE_1.macro_f1.xs("gtzan", level="task")
    assert rise[["shap", "ig"]].min() > 0.2


def test_mupaxs_mask_helps_the_volume_twin_and_gradcams_is_one_sample_behind():
    gain, rivals = rows("laptop/claims", f"{TWIN} and task == 'mosmed'")
    assert (gain["verdict"], gain["n"], rivals["verdict"]) == ("holds", 86, "undecided")
    assert gain["estimate_low"] > 0.05
    twin = indexed("laptop/table1", TWIN).xs("mosmed", level="task")
    assert 86 * (twin.recall["mupax"] - twin.recall["gradcam"]) == pytest.approx(1, abs=0.01)
    assert twin.macro_f1["lime"] > twin.macro_f1["full"]
    assert round(twin.test_macro_f1["full"], 2) == 0.66


def test_the_papers_effect_appears_on_the_landmark_twin():
    found = {row["claim"]: row for row in rows("laptop/claims", f"{TWIN} and task == 'cephadoadu'")}
    assert found["lowers_landmark_error"]["verdict"] == "holds"
    lime, *others = found["beats_baselines"]["evidence"].split("; Error")
    assert "LIME" in lime and "equal" in lime
    assert len(others) == 3 and all(one.endswith("(holds)") for one in others)
    assert not rows("laptop/leakage", TWIN)


def test_the_papers_claims():
    found = rows("laptop/claims", f"reading.str.startswith('paper', na=False) and not {TWIN}")
    rivals = [row["verdict"] for row in found if row["claim"] == "beats_baselines"]
    assert len(rivals) == 5 and "holds" not in rivals
    narrow = next(row for row in found if row["task"] == "cephadoadu" and "LIME" in row["ours"])
    assert narrow["verdict"] == "does not hold" and 0.04 < narrow["p_holm"] < 0.05
    (images,) = (row for row in found if row["task"] == "cats_dogs" and "Least" in row["ours"])
    assert (images["n"], rivals_that_win(images)) == (300, ["LIME", "Grad-CAM"])
    assert re.search(r"LIME:[^;]+p=0\.035", images["evidence"])
    gains = [(row["task"], row["verdict"]) for row in found if row["claim"] != "beats_baselines"]
    assert sorted(gains) == [
        ("cats_dogs", "does not hold"),
        ("cephadoadu", "does not hold"),
        *[("gtzan", "does not hold")] * 2,
        ("mosmed", "holds"),
    ]


def test_gradcam_beats_mupax_on_both_audio_networks():
    small, large = rows("laptop/claims", f"{AUDIO_RIVALS} and reading.str.startswith('paper')")
    assert (small["n"], rivals_that_win(small)) == (300, ["LIME", "Grad-CAM"])
    assert (large["n"], rivals_that_win(large)) == (100, ["Grad-CAM"])
    assert large["model"].startswith("ResNet-50")
    assert _read(RECORDS / "gtzan.paper.json.xz")[0].table("masked").group.nunique() == 99
    assert re.search(r"LIME:[^;]+p=0\.018", small["evidence"])
    (pooled,) = rows(
        "laptop/claims", f"{AUDIO_RIVALS} and reading.str.contains('pooled') and n > 0"
    )
    assert (pooled["n"], rivals_that_win(pooled)) == (100, [])
    f1 = indexed("laptop/fair", "resolution == 'pooled' and target == 'true'").macro_f1
    assert max(f1["gradcam", "gtzan"], f1["lime", "gtzan"]) < f1["mupax", "gtzan"]
    gradcam = rows("laptop/table1", f"method == 'gradcam' and task != 'mosmed' and not {TWIN}")
    assert len(gradcam) == 3 and all(row["macro_f1"] > 2 * row["paper_macro_f1"] for row in gradcam)
    scattered = rows("laptop/table1", f"method in ['shap', 'ig'] and {RESNET_50}")
    assert max(row["macro_f1"] for row in scattered) < 0.2


def test_mupax_never_beats_lime_but_beats_the_papers_own_baselines_on_two_tasks():
    claim = "claim == 'beats_baselines' and reading.str.startswith('paper', na=False)"
    for row in rows("laptop/claims", claim):
        beaten = re.findall(r"MuPAX minus ([^:]+):[^(]+\(holds\)", row["evidence"])
        own = {"mosmed": {"Grad-CAM", "Integrated Gradients"}, "cephadoadu": {"Grad-CAM"}}
        assert "LIME" in row["evidence"] and "LIME" not in beaten
        at_ceiling = {"Grad-CAM"} if row["model"] == "3D CNN, trained with masks" else set()
        assert own.get(row["task"], set()) - set(beaten) == at_ceiling


def test_gradcam_is_faster_than_mupax_on_landmarks():
    (claim,) = rows("laptop/claims", "claim == 'runtime_order' and task == 'cephadoadu'")
    assert claim["verdict"] == "holds"
    timed = indexed("laptop/timing", "").xs("cephadoadu", level="task")
    assert round(1 / timed.ratio["gradcam"]) == 17
    assert set(timed.n) == {8} and set(timed.threads) == {1} and not timed.parallel.any()


def test_the_papers_order_of_runtimes_holds_on_volumes():
    (claim,) = rows("laptop/claims", "claim == 'runtime_order' and task == 'mosmed' and n > 0")
    timed = indexed("laptop/timing", "").xs("mosmed", level="task")
    assert claim["verdict"] == "holds" and len(timed) == 19
    assert timed.ratio_high["gradcam"] < timed.ratio_low["ig"] < timed.ratio_high["ig"] < 0.9
    assert set(timed.n) == {8} and set(timed.threads) == {1} and not timed.parallel.any()


def test_mupax_is_the_slowest_on_images():
    (claim,) = rows("laptop/claims", "claim == 'runtime_order' and task == 'cats_dogs'")
    timed = indexed("laptop/timing", "").xs("cats_dogs", level="task")
    assert claim["verdict"] == "does not hold" and timed.ratio["shap"] < 1 / 4
    assert timed.ratio_high.drop("mupax").max() < 1
    assert list(timed.forward_passes[["mupax", "lime"]]) == [2000, 500]
    assert set(timed.n) == {8} and set(timed.threads) == {1} and not timed.parallel.any()


def test_mupax_lime_and_shap_take_about_as_long_on_audio():
    (claim,) = rows("laptop/claims", "claim == 'runtime_order' and task == 'gtzan' and n > 0")
    timed = indexed("laptop/timing", "").xs("gtzan", level="task")
    assert (
        claim["verdict"] == "undecided" and timed.ratio[["lime", "shap"]].between(0.85, 1.1).all()
    )
    assert timed.ratio["lime"] / timed.ratio["shap"] == pytest.approx(1.12, abs=0.005)
    assert set(timed.n) == {8} and set(timed.threads) == {1} and not timed.parallel.any()


def test_the_rows_of_table_1():
    f1 = TABLE_1.macro_f1.unstack()
    assert f1.cats_dogs[["gradcam", "lime"]].min() > f1.cats_dogs["mupax"]
    assert abs(f1.mosmed["lime"] - f1.mosmed["mupax"]) < 0.02
    assert (f1.loc[["shap", "ig"], ["cats_dogs", "gtzan"]] < 0.5).all(axis=None)
    assert f1.cats_dogs["full"] - f1.cats_dogs["gradcam"] < 0.01
    seeds = TABLE_1.xs("cats_dogs", level="task")[[f"seed_{seed}_macro_f1" for seed in range(3)]]
    assert list(seeds.loc["mupax"]) == pytest.approx([0.94, 0.93, 0.76], abs=0.005)
    assert list(seeds.loc["lime"] - seeds.loc["mupax"] > 0.01) == [False, False, True]


def test_chunks_rescue_shaps_mask_on_images_but_not_that_of_integrated_gradients():
    found = pd.DataFrame(rows("laptop/fair", "task == 'cats_dogs' and target == 'true'"))
    f1 = found.pivot(index="method", columns="resolution", values="macro_f1")
    assert list(f1.loc["shap", ["native", "pooled"]].round(2)) == [0.39, 0.91]
    assert abs(f1.pooled["ig"] - f1.pooled["random"]) < 0.02
    pooled = indexed("laptop/fair", "resolution == 'pooled' and target == 'predicted'")
    f1 = pooled.macro_f1.xs("cats_dogs", level="task")
    assert round(f1["shap"], 2) == 0.92 and abs(f1["ig"] - f1["random"]) < 0.02


def test_the_ablations_trends_mostly_do_not_recur():
    (claim,) = rows("laptop/claims", "claim == 'ablation_trends'")
    verdicts = pd.Series(dict(re.findall(r"(\w+) \(paper .*?\(([a-z ]+)\)", claim["evidence"])))
    named = {verdict: set(names) for verdict, names in verdicts.groupby(verdicts).groups.items()}
    assert named["holds"] == {"gradcam_threshold_high"}
    assert named["does not hold"] == {"mupax_chunk", "shap_black", "gradcam_pooling"}
    assert len(named["undecided"]) == 7
    assert sum(name.startswith(("shap", "ig")) for name in named["undecided"]) == 5
    found = pd.DataFrame(rows("laptop/ablation")).set_index("experiment")
    assert set(found.n) == {100} and not found.failed.any()
    assert found.change_low[["mupax_chunk", "shap_black"]].min() > 0
    assert list(found.macro_f1[["mupax_baseline", "mupax_chunk"]].round(2)) == [0.88, 0.99]
    assert found.macro_f1["mupax_chunk"] > TABLE_1.macro_f1.xs("cats_dogs", level="task").max()
    assert found.macro_f1.idxmax() == "mupax_chunk"
    assert found.recall["mupax_chunk"] - found.recall["lime_baseline"] == pytest.approx(0.01)
    assert found.paper_change.idxmin() == "mupax_threshold"
    assert found.change_low["mupax_threshold"] > found.paper_change["mupax_threshold"] / 2


@pytest.mark.parametrize(("method", "misses"), [("mupax", 8), ("ig", 5)])
def test_a_few_landmarks_land_far_away(method, misses):
    runs = _read(RECORDS / "isbi-2015.paper.json.xz")
    points = {run.method.name: pd.DataFrame(run.records["masked"]) for run in runs}
    errors = {name: found.error for name, found in points.items()}
    far = errors[method] > 20
    assert (far.sum(), len(far), points[method].part[far].nunique()) == (misses, 320, 1)
    assert errors[method][~far].mean() < errors["full"].mean() < errors[method].mean()
