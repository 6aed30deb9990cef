import json
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from mupax.errors import InputError
from tasks.landmarks import Landmarks
from tests.tasks.toy_data import dataset, sample

HEIGHT, WIDTH, SIGMA = 64, 96, 4.0
points = st.tuples(st.floats(0, WIDTH - 1), st.floats(0, HEIGHT - 1))


def landmarks(train=(), **settings):
    return Landmarks(dataset("ab", (1, HEIGHT, WIDTH), train), **{"sigma": SIGMA, **settings})


def gaussian_logits(centres, stride=4):
    """A cell lies at the mean position of the pixels that it covers."""
    xs = np.arange(WIDTH).reshape(-1, stride).mean(axis=1)
    ys = np.arange(HEIGHT).reshape(-1, stride).mean(axis=1)[:, None]
    maps = [-((xs - x) ** 2 + (ys - y) ** 2) / (2 * SIGMA**2) for x, y in centres]
    return torch.tensor(np.stack(maps), dtype=torch.float32)[None]


@given(points, points, st.sampled_from([1, 2, 4, 8]))
def test_a_gaussian_is_decoded_exactly_at_any_resolution(first, second, stride):
    found = landmarks().predict(gaussian_logits([first, second], stride))
    np.testing.assert_allclose(found, [[first, second]], atol=1e-3)


@pytest.mark.parametrize("cells", [(1, 1), (2, 5), (16, 24)])
def test_flat_and_noisy_heatmaps_decode_to_points_inside_the_image(cells):
    noise = torch.randn(20, 2, *cells, generator=torch.Generator().manual_seed(0))
    found = landmarks().predict(torch.cat([noise, noise * 0]))
    assert ((found >= 0) & (found <= (WIDTH - 1, HEIGHT - 1))).all()


@pytest.mark.parametrize("stride", [1, 4])
@pytest.mark.parametrize("distance", [0, 2, 9])
def test_loss_is_the_divergence_between_two_gaussians(stride, distance):
    outputs = gaussian_logits([(5, 5), (40.3 + distance, 30.6)], stride) + 7
    loss = landmarks().loss(outputs, [1, 40.3, 30.6])
    assert loss.tolist() == pytest.approx([distance**2 / (2 * SIGMA**2)], abs=1e-3)
    assert loss >= 0


def test_training_loss_is_the_mean_over_landmarks():
    outputs = gaussian_logits([(30, 30), (60, 30)])
    loss = landmarks().training_loss(outputs, torch.tensor([[[30.0, 34.0], [60.0, 30.0]]]))
    assert float(loss) == pytest.approx(0.25, abs=1e-3)


def test_score_has_gradients_that_survive_pooling():
    outputs = gaussian_logits([(30, 30), (60, 30)]).requires_grad_()
    score = landmarks().score(outputs, [1, 60.0, 30.0])
    score.backward()
    # Under its own Gaussian, half a squared standard distance averages 1 in two dimensions.
    assert score.item() == pytest.approx(-1, abs=1e-3)
    assert outputs.grad.sum(dim=(0, 2, 3)).tolist() == pytest.approx([0, 1], abs=1e-5)


def test_losses_stay_on_the_device_in_single_precision():
    task, outputs = landmarks(), torch.empty(3, 2, 16, 24, device="meta", dtype=torch.bfloat16)
    for values in (task.loss(outputs, [0, 1.0, 2.0]), task.score(outputs, [0, 1.0, 2.0])):
        assert (values.device.type, values.dtype, values.shape) == ("meta", torch.float32, (3,))


def test_targets_are_rounded_json():
    one = sample(np.array([[1.1, 2], [3, 4]], dtype=np.float32))
    unmasked = np.array([[5.123, 6], [7, 8.999]])
    found = [landmarks().targets(kind, one, unmasked) for kind in ("true", "predicted")]
    assert json.dumps(found) == "[[[0, 1.1, 2.0], [1, 3.0, 4.0]], [[0, 5.12, 6.0], [1, 7.0, 9.0]]]"


@given(points, points, st.text(), st.floats(9, 31))
def test_a_wrong_target_is_displaced_and_inside(first, second, name, displacement):
    task, one = landmarks(displacement=displacement), sample(np.array([first, second]), name)
    targets = task.targets("wrong", one, one.label)
    assert targets == task.targets("wrong", one, one.label * 0)
    for index, x, y in targets:
        assert math.dist((x, y), one.label[index]) == pytest.approx(displacement, abs=0.01)
        assert 0 <= x <= WIDTH - 1 and 0 <= y <= HEIGHT - 1


def test_outcome_and_quality_in_both_units():
    one = sample(np.array([[10.0, 10.0], [20.0, 20.0]]), scale=(2.0, 3.75))
    prediction = np.array([[10.0, 10.0], [24.0, 24.0]])
    outcome = landmarks().outcome(one, [1, 24.0, 28.0], prediction, one.label)
    assert json.loads(json.dumps(outcome)) == {
        "aim_x": 24.0,
        "aim_y": 28.0,
        "radius": 4.0,
        "correct": False,
        "hit": True,
        "agrees": False,
        "unmasked_hit": False,
        "x": 24,
        "y": 24,
        "true_x": 20,
        "true_y": 20,
        "error": pytest.approx(math.sqrt(32)),
        "error_original": 17,
    }
    assert landmarks().quality([one], prediction[None]) == pytest.approx(
        {"mean_radial_error": math.sqrt(8), "mean_radial_error_original": 8.5}
    )


def test_the_guess_is_the_training_mean():
    train = [sample(np.array([[0, 2], [4, 6]])), sample(np.array([[2, 2], [8, 0]]))]
    assert landmarks(train).guesses()["mean_position"].tolist() == [[1, 2], [6, 3]]


@pytest.mark.parametrize(
    ("key", "value"), [("sigma", 0), ("radius", "4"), ("displacement", 8), ("displacement", 32)]
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(InputError, match=f"task.problem.{key}"):
        landmarks(**{key: value})
