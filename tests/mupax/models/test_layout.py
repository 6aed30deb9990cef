"""Axes, automatic chunks, regions and fills."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from torch import nn

import mupax
from mupax.grid import ChunkGrid
from mupax.models.fills import blurred
from tests.mupax.enumeration import drawn_masks

pytestmark = pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")


def seen_by_the_model(x, **settings):
    seen = []

    def model(batch):
        seen.append(batch)
        return batch.reshape(len(batch), -1) @ np.cos(np.arange(x.size))

    e = mupax.explain(
        model, x, 0, lambda out, _: np.abs(out), **{"samples": 20, "estimator": "paper"} | settings
    )
    return e, np.concatenate(seen)


@pytest.mark.parametrize(
    ("shape", "settings", "grid", "kind", "axis"),
    [
        ((3, 48, 48), {"chunk": "auto"}, (1, 8, 8), "image", 0),
        ((24, 96, 3), {"chunk": "auto"}, (4, 16, 1), "image", 2),
        ((1, 24, 24, 24), {"chunk": "auto"}, (1, 6, 6, 6), "volume", 0),
        ((5, 64, 64), {"chunk": "auto", "channel_axis": 0}, (1, 8, 8), "image", 0),
        ((6, 3200), {"chunk": "auto"}, (1, 64), "signal", None),
        ((2, 640), {"chunk": "auto"}, (1, 64), "signal", 0),
        ((640,), {}, (64,), "signal", None),
        ((16, 24, 3), {}, (2, 3, 1), "image", 2),
        ((16, 24, 4), {"chunk": (4, 4)}, (4, 6, 1), "image", 2),
        ((6, 16, 24, 3), {}, (2, 3, 1), "volume", 3),
        ((1, 16, 24, 3), {}, (2, 3, 1), "image", 3),
        ((16, 24, 3), {"chunk": (2, 2), "channel_axis": -1}, (8, 12, 1), "image", 2),
        ((16, 24, 3), {"channel_axis": None}, (3, 1), "volume", None),
        ((16, 24, 3), {"chunk": (8, None)}, (3, 1), "image", 2),
    ],
)
def test_the_grid_suits_the_axes(shape, settings, grid, kind, axis):
    e, _ = seen_by_the_model(np.ones(shape), **settings)
    assert (e.scores.shape, e.kind, e.channel_axis) == (grid, kind, axis)
    assert e.heatmap.shape == tuple(n for at, n in enumerate(shape) if at != axis)


def test_a_chunk_that_cuts_colours_gives_a_warning():
    with pytest.warns(mupax.MuPAXWarning, match="channel_axis=-1"):
        seen_by_the_model(np.ones((16, 16, 3)), chunk=(2, 2))


def test_a_first_convolution_tells_the_channels():
    model = nn.Sequential(nn.Conv1d(12, 2, 128), nn.Flatten())
    e = mupax.explain(model, torch.rand(12, 128), chunk="auto", samples=20)
    assert (e.kind, e.scores.shape) == ("signal", (1, 64))


@pytest.mark.parametrize("axis", [0, 2])
def test_regions_in_any_numbering_give_the_scores_of_the_same_grid(axis):
    x = np.moveaxis(np.random.default_rng(0).random((3, 12, 8)), 0, axis)
    labels = ChunkGrid((12, 8), (4, 4)).labels() * 10.0 + 1
    by_region, by_grid = (
        seen_by_the_model(x, samples=60, fill="blur", **settings)[0]
        for settings in ({"regions": labels}, {"chunk": (4, 4)})
    )
    np.testing.assert_array_equal(by_region.scores, by_grid.scores.ravel())
    np.testing.assert_array_equal(by_region.saliency, by_grid.saliency)
    np.testing.assert_array_equal(by_region.mask(), by_grid.mask())


def test_negative_regions_are_never_masked():
    labels = np.append(np.arange(30), [-1, 4, -5])
    _, seen = seen_by_the_model(np.ones(33), regions=labels)
    masks = drawn_masks(30, 20)
    np.testing.assert_array_equal(seen, np.c_[masks, np.ones(20), masks[:, 4], np.ones(20)])


@pytest.mark.parametrize(
    ("fill", "make"),
    [
        ("blur", lambda x: ndimage.gaussian_filter(x, (2.0, 1.2, 0))),
        ("mean", lambda x: x.mean((0, 1))),
    ],
)
@pytest.mark.parametrize("dtype", [np.float64, np.uint8])
def test_named_fills_leave_the_colours_apart(fill, make, dtype):
    x = (np.random.default_rng(0).random((40, 24, 3)) * [50, 150, 250]).astype(dtype)
    _, seen = seen_by_the_model(x, chunk=(4, 4), fill=fill)
    masks = drawn_masks(60, 20).reshape(20, 10, 6, 1).repeat(4, 1).repeat(4, 2)
    expected = np.where(masks, x, make(x.astype(float)))
    np.testing.assert_allclose(seen, expected, atol=0.5 * (dtype is np.uint8))
    assert seen.dtype == dtype


@given(st.lists(st.integers(1, 30), min_size=1, max_size=3))
def test_the_blur_is_scipys(shape):
    x = np.random.default_rng(0).random(shape)
    expected = ndimage.gaussian_filter(x, [0.05 * length for length in shape])
    np.testing.assert_allclose(blurred(x, range(x.ndim)), expected)


def test_the_heatmap_is_the_bilinear_enlargement():
    e, _ = seen_by_the_model(np.random.default_rng(0).random((3, 12, 20)), chunk=(4, 5))
    scores = torch.from_numpy(e.scores)[None, None]
    expected = nn.functional.interpolate(scores, (12, 20), mode="bilinear")[0, 0]
    np.testing.assert_allclose(e.heatmap, expected, rtol=1e-5, atol=1e-7)


def test_a_short_last_chunk_has_its_own_centre():
    values = ChunkGrid((7,), 3).interpolate(np.array([0.0, 3, 7]))
    np.testing.assert_allclose(values, [0, 0, 1, 2, 3, 5, 7])


def test_two_colour_frames_are_not_cut_into_stripes():
    assert seen_by_the_model(np.ones((2, 16, 16, 3)))[0].scores.shape == (2, 2, 1)


@pytest.mark.parametrize(
    ("shape", "grid"),
    [
        ((3, 20, 30), (1, 20, 30)),
        ((20, 30, 3), (20, 30, 1)),
        ((20, 30, 13), (20, 30, 13)),
        ((3, 400), (3, 400)),
        ((1, 400), (1, 400)),
        ((6, 3, 20, 30), (6, 1, 20, 30)),
        ((24, 5), (24, 5)),
    ],
)
def test_by_default_every_axis_but_colour_is_resolved(shape, grid):
    x = np.random.default_rng(0).random(shape)
    assert seen_by_the_model(x, estimator=None)[0].scores.shape == grid


def test_each_variable_of_a_series_is_filled_at_its_own_level():
    x = np.random.default_rng(0).random((5, 100)) + 100 * np.arange(5)[:, None]
    for fill in ("blur", "mean"):
        assert np.abs(seen_by_the_model(x, estimator=None, fill=fill)[1] - x).max() < 1


@pytest.mark.parametrize(
    ("size", "settings", "estimator"),
    [
        (300, {}, "adaptive"),
        (300, {"samples": 40, "fill": 0.5, "seed": 1}, "adaptive"),
        (300, {"quantile": 0.5}, "paper"),
        (30, {"quantile": 0.5}, "adaptive"),
        (300, {"quantile": 0.5, "regions": np.arange(300) // 50}, "adaptive"),
        (30, {"chunk": 1}, "paper"),
        (30, {"threshold": 99}, "paper"),
        (30, {"accept": 2}, "paper"),
        (30, {"tolerance": 1}, "paper"),
        (30, {"sampler": "iid"}, "paper"),
        (30, {"keep_probability": 0.5}, "paper"),
    ],
)
def test_the_settings_choose_the_estimator(size, settings, estimator):
    e, _ = seen_by_the_model(np.linspace(1, 2, size), estimator=None, **settings)
    assert e.estimator == estimator
