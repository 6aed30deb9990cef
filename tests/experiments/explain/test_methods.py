"""The command's defaults, and how flags and overrides change them."""

from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from torch import nn

import mupax
from mupax.isolation import seeded_globals

pytestmark = pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")

SIDE = 16
SMALL = ("cat.png", "--size", str(SIDE))


@pytest.fixture
def network():
    with seeded_globals(0):
        layers = nn.Conv2d(3, 4, 3, 2), nn.ReLU(), nn.Flatten(), nn.Linear(4 * 49, 3)
    return nn.Sequential(*layers).eval()


@pytest.mark.parametrize(
    ("words", "settings"),
    [
        ([], {}),
        (["method=mupax_default"], {}),
        (["--paper"], {"chunk": "auto"}),
        (["--samples", "40", "--fill", "0.5"], {"samples": 40, "fill": 0.5}),
        (["task.chunk=[8,8]", "task.samples=40"], {"chunk": (8, 8), "samples": 40}),
        (["method.sampler=fraction"], {"sampler": "fraction"}),
        (["method.accept=300", "seed=3"], {"accept": 300, "seed": 3}),
        (["method=mupax_regression"], {"chunk": "auto", "estimator": "regression"}),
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
    np.testing.assert_allclose(stored["losses"], expected.losses, rtol=1e-4, atol=1e-6)
    assert f"samples={len(expected.losses)}" in said.out
    assert f"estimator={expected.estimator}" in said.out


def test_methods_side_by_side_take_their_own_overrides_and_give_their_own_maps(explain, network):
    words = ["--samples", "40", "method.segments=9", "method.pooling=max"]
    said = explain(*SMALL, "--method", "mupax,gradcam,lime", *words, model=network)
    maps, beside = explain.drawn[-1][1].values(), np.load("explanation_lime.npz")["saliency"]
    assert [one.label for one in maps] == ["MuPAX", "Grad-CAM", "LIME"]
    assert "pooling=max" in said.out and "Using the layer 1;" in said.err
    assert len(mupax.Explanation.load("explanation.npz").losses) == 40
    explain(*SMALL, "--method", "lime", *words[:3], model=network)
    np.testing.assert_array_equal(np.load("explanation.npz")["saliency"], beside)
    said = explain(*SMALL, "--method", "mupax,lime", "method.smaples=3", model=network, status=2)
    assert "did you mean method.samples" in said.err


def test_a_rival_keeps_its_budget_and_outlives_a_method_that_fails(explain):
    said = explain(*SMALL, "--method", "ig,rise", model=lambda x: 9 * x[:, 0, 2, 2], status=2)
    assert (
        "Integrated Gradients is left out" in said.err
        and "RISE, normalised: samples=2000" in said.out
    )
    assert [one.label for one in explain.drawn[-1][1].values()] == ["RISE, normalised"]


def test_another_methods_file_is_refused_for_what_it_is(explain, network):
    explain(*SMALL, "--method", "gradcam", model=network)
    with pytest.raises(mupax.InputError, match="another method's map"):
        mupax.Explanation.load("explanation.npz")


def test_a_folder_is_explained_file_by_file_and_a_bad_file_is_named(explain, network):
    Path("photos/more").mkdir(parents=True)
    for name in ("a.png", "a.JPG", "more/a.png"):
        Image.open("cat.png").rotate(len(name) * 9).save(f"photos/{name}")
    Path("photos/broken.png").write_bytes(b"no picture")
    words = ["photos", "--size", str(SIDE), "--out", "photos"]
    for _ in range(2):  # The second run must not explain what the first wrote.
        said = explain(*words, model=network, status=1)
        assert "broken.png is skipped" in said.err and "Explained 3 of 4 files" in said.out
    explain("photos/more/a.png", *words[1:3], model=network)
    np.testing.assert_array_equal(
        *(
            np.load(f"{out}/explanation.npz")["scores"]
            for out in (".", "photos/explanations/more/a.png")
        )
    )
