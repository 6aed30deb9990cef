"""Against each library's own preprocessing, on small random networks."""

import numpy as np
import pytest
import timm
import torch
from PIL import Image

from experiments.explain import pretrained
from mupax.isolation import seeded_globals
from tests.tasks.models.small_models import cache_timm, save_image_classifier

SMALL = "test_resnet.r160_in1k"
ONE_CHUNK = ("--samples", "4", "task.chunk=[null,null]")


def assert_explained(logits):
    """The loss with everything kept is that of the library's own prediction."""
    stored = np.load("explanation.npz")
    assert stored["target"] == logits.argmax()
    assert np.isclose(stored["losses"], -logits.log_softmax(dim=1).max().item(), 1e-4).any()


def test_a_timm_model_gets_its_own_crop_and_the_picture_shows_it(explain, tmp_path, monkeypatch):
    with seeded_globals(0):
        network = timm.create_model(SMALL).eval()
    network.fc.bias.data[285] = 5
    cache_timm(monkeypatch, tmp_path / "hub", SMALL, network)
    said = explain("cat.png", "--model", SMALL, *ONE_CHUNK)
    transform = timm.data.create_transform(**timm.data.resolve_model_data_config(network))
    assert_explained(network(transform(Image.open("cat.png"))[None]))
    assert "Egyptian cat" in said.out and "Downloading" not in said.err
    # A square of 95% of the shorter side, from 451x300.
    assert explain.drawn[-1][0].crop == pytest.approx([0.025, 0.975, 0.184, 0.816], abs=0.01)


@pytest.mark.parametrize("file", ["cat.png", "cat.npy"])
def test_a_transformers_model_gets_what_its_processor_makes(explain, file):
    network, processor = save_image_classifier("small")
    np.save("cat.npy", np.array(Image.open("cat.png")))
    explain(file, "--model", "hf:small", *ONE_CHUNK)
    assert_explained(network(**processor(Image.open("cat.png"), return_tensors="pt")).logits)


def test_a_processor_that_reverses_the_colours_leaves_the_picture_as_it_is():
    from transformers import MobileViTImageProcessor

    processor, picture = MobileViTImageProcessor(), Image.new("RGB", (9, 9), (255, 51, 0))
    pixels = pretrained._Pixels(processor, "small")
    shown = torch.from_numpy(pixels.crop(picture))
    assert shown[:, 128, 128].tolist() == pytest.approx([1, 0.2, 0])
    torch.testing.assert_close(
        pixels(shown[None]), processor(picture, return_tensors="pt").pixel_values
    )


def test_an_array_that_is_already_normalised_is_refused(explain):
    save_image_classifier("small")
    np.save("x.npy", np.linspace(-2, 2, 3 * 8 * 8).reshape(3, 8, 8))
    assert "normalises them itself" in explain("x.npy", "--model", "small", status=2).err
