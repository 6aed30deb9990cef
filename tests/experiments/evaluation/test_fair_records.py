from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_grad_cam.metrics.road import NoisyLinearImputer
from scipy import ndimage, stats

from experiments.config.compose import Composer
from experiments.config.planner import Planner
from experiments.evaluation import convergence, fair_records, road
from experiments.evaluation.maps import Explainer
from experiments.evaluation.trained_model import TrainedModel
from experiments.evaluation.trial import Trial
from experiments.studies import STUDIES, jobs_of
from mupax.settings import Settings
from tasks.classification import Classification
from tasks.data.pipeline.splits import take_turns
from tasks.digests import seed_from
from tasks.landmarks import Landmarks
from tasks.objective import Objective
from tests.experiments.tiny import TINY
from tests.tasks.toy_data import dataset, sample


@pytest.fixture
def trial_of(out):
    composer, models = Composer(), []

    def trial(method, *overrides):
        job = composer.job([*TINY, f"out_dir={out}", f"method={method}", *overrides], "fair")
        models.append(models[0] if models else TrainedModel(job.task))
        explainer = Explainer(models[0], job.method, job.seed, "fp32")
        return Trial(job, explainer, models[0].dataset.test[0], 0)

    return trial


def probabilities(trial, inputs):
    with torch.no_grad():
        return trial.explainer.trained.network(torch.stack(inputs)).double().softmax(1).numpy()


def test_every_point_of_every_curve_is_the_models_own_answer(trial_of):
    trial = trial_of("ig", "fair.steps=4", "fair.blur=0.2")
    x, order = trial.x, trial.ranks(trial.maps("predicted").values[0])
    blur = torch.from_numpy(ndimage.gaussian_filter(x.numpy(), (0, 6.4, 6.4)))
    noise = road.noise_like(x, seed_from(0, trial.sample.id, "road"))
    impute = NoisyLinearImputer(noise=0)
    fills = {
        "zero": lambda _: 0,
        "blur": lambda _: blur,
        "road": lambda kept: noise + (impute(x, kept) if 0 < kept.mean() < 1 else 0),
    }
    found = pd.DataFrame(fair_records.curves(trial)["curves"]).query("resolution == 'native'")
    assert len(found) == 6
    for curve, fill, values in zip(found.curve, found.fill, found["values"], strict=True):
        best = [torch.from_numpy(order < size).float() for size in range(0, 1025, 256)]
        masks = best if curve == "insertion" else [1 - one for one in best]
        inputs = [kept * x + (1 - kept) * fills[fill](kept) for kept in masks]
        assert values == pytest.approx(probabilities(trial, inputs)[:, trial.unmasked], abs=1e-3)


def test_methods_share_the_end_points_and_controls_need_no_random_model(trial_of):
    fair_records.curves(trial_of("centre"))
    trial = trial_of("random")
    trained = trial.explainer.trained
    before = trained.forward.passes
    fair_records.curves(trial)
    assert trained.forward.passes - before == 2 * 3 * 4
    checks = pd.DataFrame(fair_records.robustness(trial)["checks"]).set_index("metric").value
    assert list(checks["randomisation"]) == pytest.approx([1, 1])
    assert "randomised" not in vars(trained)


def test_divergence_is_from_the_prediction_on_the_whole_input(trial_of, monkeypatch):
    trial = trial_of("brightest")
    kept = torch.from_numpy(trial.ranks(trial.maps("predicted").values[0]) < 512)
    whole, masked = probabilities(trial, [trial.x, trial.x * kept])
    native, _ = fair_records.predicted_target(trial)["equal"]
    assert native["divergence"] == pytest.approx(stats.entropy(whole, masked), rel=1e-3, abs=1e-6)
    # As for a user's own objective, which need not define one.
    monkeypatch.setattr(Classification, "divergence", Objective.divergence)
    assert "divergence" not in Objective.__abstractmethods__
    assert fair_records.predicted_target(trial)["equal"][0] == native | {"divergence": None}


def test_a_landmarks_divergence_is_between_its_own_heatmaps():
    logits = torch.randn(3, 2, 8, 8, generator=torch.Generator().manual_seed(0))
    logits[:, :, 0] = -torch.inf
    chances = logits[:, 1].flatten(1).softmax(1).numpy()
    found = Landmarks(dataset("ab", (1, 64, 64))).divergence(logits, logits[:1], [1, 5.0, 5.0])
    assert found.tolist() == pytest.approx(stats.entropy(chances[:1], chances, axis=1), abs=1e-5)


def test_the_limit_is_that_of_the_model_under_every_mask(trial_of, monkeypatch):
    monkeypatch.setattr(convergence, "BUDGETS", (100,))
    monkeypatch.setattr(convergence, "FACTORS", (2, 2))
    trial = trial_of("mupax", "method.quantile=0.4")
    masks = [np.kron(one.reshape(2, 2), np.ones((16, 16))) for one in convergence.every_mask(4)]
    inputs = [trial.x * torch.from_numpy(mask).float() for mask in masks]
    losses = -np.log(probabilities(trial, inputs)[:, trial.unmasked])
    (record,) = convergence.enumerated(trial)["enumerated"]
    limit = convergence.exact_limit(losses, Settings(quantile=0.4))
    assert record["spread"] == pytest.approx(limit.std(), rel=1e-3)


def test_which_samples_get_the_costlier_checks(trial_of):
    def extras(method, position):
        sizes = ("fair.subset=3", "fair.enumerated=1", "fair.convergence=[mupax,rise]")
        trial = replace(trial_of(method, *sizes), position=position)
        return [recorder.__name__ for recorder in STUDIES["fair"].recorders(trial)][3:]

    assert extras("mupax", 0) == ["robustness", "enumerated", "repeatability"]
    assert extras("rise", 0) == ["robustness", "convergence"]
    assert (extras("mupax", 2), extras("mupax", 3)) == (["robustness"], [])


def test_the_first_thirty_clips_are_three_tracks_of_each_genre():
    clips = [
        (
            f"genre{genre}",
            replace(sample(genre, f"{genre}.{track}.{clip}"), group=f"{genre}.{track}"),
        )
        for genre in range(10)
        for track in range(4 + genre)
        for clip in range(10)
    ]
    first = take_turns(clips, seed=0)[:30]
    assert Counter(one.label for one in first) == dict.fromkeys(range(10), 3)
    assert len({one.group for one in first}) == 30


def test_budgets_are_equal():
    methods = "method=mupax,mupax_chi,mupax_adaptive,hsic,lime_grid,lime,smoothgrad"
    changes = ["task=cats_dogs", "task.samples=60", "method.threshold=pilot", methods]
    jobs = [job for job in jobs_of(Planner(Composer(), changes, "fair")) if job.study == "budget"]
    settings = {job.method_info.name: job.method.settings for job in jobs}
    budgets = {name: own["samples"] for name, own in settings.items() if "samples" in own}
    equal = dict.fromkeys(["mupax", "mupax_chi", "hsic", "lime_grid", "lime"], 60)
    assert budgets == equal | {"mupax_adaptive": 60}
    assert settings["mupax"]["threshold"] is settings["mupax_chi"]["threshold"] is None
    assert {"random", "random_pixels", "centre", "brightest", "edges"} < {*settings}


def test_faithfulness_is_the_fair_study_without_equal_budgets():
    changes = ["task=cats_dogs", "method=lime"]
    both, alone = (
        [(job.study, job.method_info.name, job.method.settings) for job in jobs]
        for jobs in (
            jobs_of(Planner(Composer(), changes, command)) for command in ("fair", "faithfulness")
        )
    )
    assert {study for study, *_ in both} == {"fair", "budget"}
    assert alone == [job for job in both if job[0] == "fair"]
