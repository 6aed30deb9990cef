import gc
import weakref
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from pytorch_grad_cam.metrics.road import NoisyLinearImputer
from scipy import ndimage, stats
from sklearn.metrics import auc

from experiments.config.compose import Composer
from experiments.evaluation import measures, road
from experiments.evaluation.maps import Explainer
from experiments.evaluation.trained_model import TrainedModel, release_trained_model, trained_model
from experiments.evaluation.trial import Trial
from experiments.studies import convergence
from mupax.settings import Settings
from tasks.classification import Classification
from tasks.data.pipeline.splits import take_turns
from tasks.digests import seed_from
from tasks.landmarks import Landmarks
from tasks.objective import Objective
from tests.experiments.tiny import TINY
from tests.tasks.toy_data import dataset, sample

IMPUTE = NoisyLinearImputer(noise=0)


@pytest.fixture
def trial_of(out):
    composer, models = Composer(), []

    def trial(method, *overrides):
        job = composer.job([*TINY, f"out_dir={out}", f"method={method}", *overrides], "comparison")
        models.append(models[0] if models else TrainedModel(job.task))
        explainer = Explainer(models[0], job.method, job.seed, "fp32")
        return Trial(job, explainer, models[0].dataset.test[0], 0)

    return trial


def probabilities(trial, inputs):
    with torch.no_grad():
        return trial.explainer.trained.network(torch.stack(inputs)).double().softmax(1).numpy()


@pytest.mark.parametrize(
    ("steps", "shares"), [(4, [0, 0.25, 0.5, 0.75, 1]), ([0.125, 0.5], [0, 0.125, 0.5, 1])]
)
@pytest.mark.parametrize("fill", ["zero", "blur", "road"])
def test_every_point_of_a_curve_is_the_models_own_answer(trial_of, fill, steps, shares):
    trial = trial_of("ig")
    x, order = trial.x, trial.ranks(trial.map)
    noise = road.noise_like(x, seed_from(0, trial.sample.id, "road"))
    filling = {
        "zero": lambda _: 0,
        "blur": lambda _: torch.from_numpy(ndimage.gaussian_filter(x.numpy(), (0, 6.4, 6.4))),
        "road": lambda kept: noise + (IMPUTE(x, kept) if 0 < kept.mean() < 1 else 0),
    }[fill]
    insertion, deletion = measures.curves(trial, fill, steps, 0.2)["curves"]
    best = [torch.from_numpy(order < 1024 * share).float() for share in shares]
    for record, masks in ((insertion, best), (deletion, [1 - kept for kept in best])):
        inputs = [kept * x + (1 - kept) * filling(kept) for kept in masks]
        expected = probabilities(trial, inputs)[:, trial.sample.label]
        assert record["values"] == pytest.approx(expected, abs=1e-3)
        assert record["area"] == pytest.approx(auc(shares, expected), abs=1e-3)


def test_methods_share_the_ends_of_their_curves(trial_of):
    measures.curves(trial_of("centre"), "zero", 5, 0)
    trial = trial_of("random")
    before = trial.trained.forward.passes
    measures.curves(trial, "zero", 5, 0)
    assert trial.trained.forward.passes - before == 2 * 4


def test_a_region_is_compared_with_the_true_answers_map_whatever_the_model_says(trial_of):
    trial = trial_of("gradcam")
    truth = int(trial.sample.label)
    trial.trained.unmasked[trial.sample.id] = np.array(1 - truth)
    assert trial.target == truth
    assert replace(trial, sample=replace(trial.sample, region=None)).target == 1 - truth


def test_divergence_is_from_the_prediction_on_the_whole_input(trial_of, monkeypatch):
    trial = trial_of("brightest")
    kept = torch.from_numpy(trial.ranks(trial.map) < 512)
    whole, masked = probabilities(trial, [trial.x, trial.x * kept])
    (record,) = measures.kept_prediction(trial, 0.5)["kept"]
    assert record["divergence"] == pytest.approx(stats.entropy(whole, masked), rel=1e-3, abs=1e-6)
    # As for a user's own objective, which need not define one.
    monkeypatch.setattr(Classification, "divergence", Objective.divergence)
    assert measures.kept_prediction(trial, 0.5)["kept"] == [record | {"divergence": None}]


def test_a_released_model_is_freed_at_once(out):
    gc.disable()
    try:
        alive = weakref.ref(trained_model(Composer().job([*TINY, f"out_dir={out}"]).task).network)
        release_trained_model()
        assert alive() is None
    finally:
        gc.enable()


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
    losses = -np.log(probabilities(trial, inputs)[:, trial.target])
    (record,) = convergence.enumerated(trial)["convergence"]
    limit = convergence.exact_limit(losses, Settings(quantile=0.4))
    assert record["spread"] == pytest.approx(limit.std(), rel=1e-3)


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
