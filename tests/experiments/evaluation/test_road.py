import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from pytorch_grad_cam.metrics.road import NoisyLinearImputer

from experiments.evaluation import road
from tests.devices.simulation import simulated
from tests.tasks.toy_data import noise


def filled(x, *masks):
    return road.interpolated(torch.from_numpy(x), torch.from_numpy(np.stack(masks))).numpy()


def solved_directly(x, kept):
    """From the definition, as one dense system."""
    places = np.argwhere(np.ones(kept.shape))
    steps = np.abs(places[:, None] - places[None])
    weights = np.where(steps.max(axis=2) == 1, 0.5 ** steps.sum(axis=2), 0)
    system = np.where(kept.reshape(-1, 1), np.eye(kept.size), np.diag(weights.sum(1)) - weights)
    return np.linalg.solve(system, (x * kept).reshape(len(x), -1).T).T.reshape(x.shape)


def test_it_is_grad_cams_imputer_in_two_dimensions():
    x, random = noise((3, 45, 62)), np.random.default_rng(0)
    rows, columns = np.indices(x.shape[1:])
    chunks = (random.random((7, 9)) < 0.3)[rows // 7, columns // 7]
    masks = [chunks, ~chunks, random.random(rows.shape) < 0.1, rows + columns < 9]
    imputer = NoisyLinearImputer(noise=0)
    theirs = [imputer(torch.from_numpy(x), torch.from_numpy(mask).float()) for mask in masks]
    np.testing.assert_allclose(filled(x, *masks), np.stack(theirs), atol=2e-4)


@settings(max_examples=30)
@given(
    st.sampled_from([(200,), (1, 40), (3, 90), (17, 20), (9, 6, 7), (5, 4, 3, 5), (2, 1)]),
    st.floats(0, 1),
    st.integers(0, 1000),
)
def test_it_solves_its_equations_in_any_dimension(shape, share, seed):
    x, draws = noise((2, *shape), seed), np.random.default_rng(seed).random(shape)
    kept = draws <= max(share**3, draws.min())
    found = filled(x, kept)[0]
    np.testing.assert_allclose(found, solved_directly(x, kept), atol=1e-3)
    np.testing.assert_array_equal(found[:, kept], x[:, kept])


def test_a_long_thin_input_gets_a_straight_line():
    x, kept = np.zeros((1, 4, 3000), dtype=np.float32), np.zeros((4, 3000), dtype=bool)
    x[..., -1], kept[:, [0, -1]] = 1, True
    assert np.abs(filled(x, kept) - np.linspace(0, 1, 3000)).max() < road.NOISE / 5


def test_what_was_removed_has_no_say_and_the_end_points_are_defined():
    x, kept = noise((2, 20, 20)), np.indices((20, 20))[0] < 3
    found = filled(x, kept, kept & False, kept | True)
    np.testing.assert_array_equal(found[0], filled(x * kept, kept, kept & False, kept | True)[0])
    np.testing.assert_array_equal(found[1:], [0 * x, x])


def test_the_noise_is_roads_and_follows_its_seed_alone():
    x = torch.zeros(3, 64, 64)
    assert float(road.noise_like(x, 1).std()) == pytest.approx(NoisyLinearImputer().noise, rel=0.03)
    assert torch.equal(road.noise_like(x, 1), road.noise_like(x + 1, 1))
    assert not torch.equal(road.noise_like(x, 1), road.noise_like(x, 2))


@pytest.mark.parametrize("shape", [(40, 48), (12, 16, 10)])
def test_a_gpu_gets_the_same_fill_and_is_seldom_waited_for(shape):
    x, draws = noise((2, *shape)), np.random.default_rng(0).random(shape)
    masks = [draws < share for share in (0, 0.05, 0.5, 1)]
    with simulated("cuda") as gpu:
        given = [torch.from_numpy(array).to("cuda") for array in (x, np.stack(masks))]
        gpu.waits.clear()
        found = road.interpolated(*given)
        assert gpu.waits.total() <= 2
        np.testing.assert_allclose(found.cpu().numpy(), filled(x, *masks), atol=3e-4)
