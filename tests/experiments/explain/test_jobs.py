"""The command's defaults, and how flags and overrides change them."""

import numpy as np
import pytest
import torch
from experiments.explain.defaults import PAPER, PHOTO
from PIL import Image
from torch import nn

import mupax
from mupax.isolation import seeded_globals

pytestmark = pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")

SIDE = 16
SMALL = ("cat.png", "--size", str(SIDE))
TUNED, PAPERS = PHOTO.keywords((SIDE, SIDE)), PAPER.keywords((SIDE, SIDE))


@pytest.fixture
def network():
    with seeded_globals(0):
        layers = nn.Conv2d(3, 4, 3, 2), nn.ReLU(), nn.Flatten(), nn.Linear(4 * 49, 3)
    return nn.Sequential(*layers).eval()


@pytest.mark.parametrize(
    ("words", "settings"),
    [
        ([], TUNED),
        (["--paper"], {"chunk": (2, 2), "samples": 2000}),
        (["--samples", "30", "--fill", "0.5"], TUNED | {"samples": 30, "fill": 0.5}),
        (["task.chunk=[8,8]", "task.samples=40"], TUNED | {"chunk": (8, 8), "samples": 40}),
        (["method.chunk=[2,2]"], TUNED | {"chunk": (2, 2), "samples": PHOTO.samples_for(64)}),
        (
            ["method.sampler=fraction", "+method.fill=0"],
            TUNED | {"estimator": "paper", "sampler": "fraction", "samples": 2000, "fill": 0},
        ),
        (["method.accept=300", "seed=3"], TUNED | {"accept": 300, "samples": 2000, "seed": 3}),
        (["method=mupax_regression"], PAPERS | {"estimator": "regression"}),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_the_command_gives_what_python_does_with_the_settings_it_prints(
    explain, network, words, settings
):
    said = explain(*SMALL, *words, model=network)
    picture = Image.open("cat.png").resize((SIDE, SIDE), Image.Resampling.BILINEAR)
    x = torch.tensor(np.array(picture)).permute(2, 0, 1) / 255
    expected, stored = mupax.explain(network, x, **settings), np.load("explanation.npz")
    np.testing.assert_allclose(stored["losses"], expected.losses, rtol=1e-4)
    assert f"samples={settings['samples']}," in said.out
    assert f"estimator={expected.estimator}" in said.out


def test_more_chunks_get_more_masks_up_to_the_papers_budget():
    usual = PHOTO.cuts**2
    budgets = [PHOTO.samples_for(chunks) for chunks in (1, usual, 2 * usual, 10**6)]
    assert budgets == [PHOTO.samples, PHOTO.samples, 2 * PHOTO.samples, 2000]


def test_methods_side_by_side_take_their_own_overrides_and_give_their_own_maps(explain, network):
    words = ["--samples", "40", "method.segments=9", "method.pooling=max"]
    said = explain(*SMALL, "--method", "mupax,gradcam,lime", *words, model=network)
    (_, maps, *_), beside = explain.drawn[-1], np.load("explanation_lime.npz")["saliency"]
    assert [one.label for one in maps] == ["MuPAX", "Grad-CAM", "LIME"]
    assert "pooling=max" in said.out and "Using the layer 1;" in said.err
    assert len(mupax.Explanation.load("explanation.npz").losses) == 40
    explain(*SMALL, "--method", "lime", *words[:3], model=network)
    np.testing.assert_array_equal(np.load("explanation.npz")["saliency"], beside)
    said = explain(*SMALL, "--method", "mupax,lime", "method.smaples=3", model=network, status=2)
    assert "did you mean method.samples" in said.err


def test_a_rival_keeps_its_budget_and_outlives_a_method_that_fails(explain):
    said = explain(*SMALL, "--method", "ig,rise", model=lambda x: 9 * x[:, 0, 2, 2], status=2)
    assert "Integrated Gradients is left out" in said.err and "RISE: samples=2000" in said.out
    assert [one.label for one in explain.drawn[-1][1]] == ["RISE"]
