"""The model gets what its owner would give it, and its outputs are read as what they are."""

import numpy as np
import pytest
import torch
from PIL import Image
from torch import nn

import mupax

BOTH = ("--method", "mupax,occlusion")


def stored():
    return mupax.Explanation.load("explanation.npz"), np.load("explanation_occlusion.npz")


def test_token_ids_stay_integers(explain):
    bag = nn.EmbeddingBag.from_pretrained(torch.zeros(20, 2), mode="sum")
    bag.weight[:, 1] = torch.linspace(0, 0.1, 20)
    bag.weight[7, 1] = 3
    np.save("ids.npy", np.array([3, 19, 5, 7, 9, 11]))
    explain("ids.npy", *BOTH, model=bag)
    e, occlusion = stored()
    assert (e.input.dtype, e.scores.argmax(), occlusion["saliency"].argmax()) == (np.int64, 3, 3)
    assert "one by one" in explain("ids.npy", "--method", "rise", model=bag, status=2).err


@pytest.mark.parametrize("batch_axis", [False, True])
def test_a_uint8_photo_keeps_its_type_and_order_and_is_not_cut_by_colour(explain, batch_axis):
    def model(batch):
        assert batch.dtype == np.uint8 and batch.shape[1:] == (12, 18, 3)
        return batch[:, :6, 12:, 0].mean(axis=(1, 2)) / 20 + batch.mean(axis=(1, 2, 3)) / 999

    photo = np.full((12, 18, 3), 200, np.uint8)
    np.savez("photo.npz", photo=photo[None] if batch_axis else photo, other=[1])
    words = ["--key", "photo", "task.chunk=[6,6]", "method.quantile=0.5"]
    explain("photo.npz", *BOTH, *words, model=model)
    e, occlusion = stored()
    assert e.scores.shape == (2, 3, 1) and e.scores.argmax() == 2
    assert np.unravel_index(occlusion["saliency"].argmax(), (12, 18)) == (0, 12)


def test_the_colour_axis_can_be_stated(explain):
    np.save("film.npy", np.ones((6, 5, 8), np.float32))
    words = ["--channel-axis", "1", "task.chunk=[3,4]", "method.quantile=0.5"]
    explain("film.npy", *words, model=lambda x: x[:, 3:, :, :4].sum(axis=(1, 2, 3)) / 9)
    scores = np.load("explanation.npz")["scores"]
    assert scores.shape == (2, 1, 2) and scores[1, 0, 0] == scores.max()


class Ending(nn.Module):
    def __init__(self, logits, end):
        super().__init__()
        self.logits, self.end = torch.tensor(logits), end

    def forward(self, x):
        return self.end(x.mean(dim=1, keepdim=True) * self.logits)


@pytest.mark.parametrize(
    ("logits", "end", "words", "answer"),
    [
        ([0.0, 2.0, 0.0], lambda z: z.softmax(dim=1), [], "class 1 (confidence 0.79)"),
        ([-4.0], torch.sigmoid, [], "output 0.01799"),
        ([3.0, 2.0], torch.sigmoid, ["--target", "1"], "class 1 (output 0.8808)"),
        ([3.0, 2.0], abs, ["--loss", "binary_cross_entropy"], "class 0 (confidence 0.95)"),
        ([0.2], abs, ["--loss", "log_loss"], "class 0 (confidence 0.80)"),
        ([2.0], lambda z: {"a": z, "b": -z}, ["--output", "b"], "output -2"),
        ([7.5], abs, ["--loss", "mse"], "output 7.5"),
    ],
)
def test_the_answer_is_the_models_own(explain, logits, end, words, answer):
    np.save("x.npy", np.ones(4, np.float32))
    said = explain("x.npy", "--method", "ig", *words, model=Ending(logits, end))
    assert said.out.startswith(f"x.npy: {answer}\n")
    lowers = "log_loss" in words or answer in ("output 0.01799", "output -2")
    assert (np.sign(np.load("explanation.npz")["saliency"]) == (-1 if lowers else 1)).all()


def test_an_exported_program_may_give_several_outputs(explain):
    np.save("x.npy", np.ones(4, np.float32))
    network = Ending([2.0], lambda z: {"a": z, "b": -z})
    torch.export.save(torch.export.export(network, (torch.ones(1, 4),)), "two.pt2")
    said = explain("x.npy", "--model", "two.pt2", "--output", "b", "--method", "occlusion")
    assert said.out.startswith("x.npy: output -2")
    np.save("x.npy", np.zeros(4, np.float32))
    said = explain("x.npy", "--model", "two.pt2", "--output", "b", "--method", "occlusion")
    assert "Occlusion: The map is the same everywhere" in said.err


def test_a_doubt_is_one_line(explain):
    np.save("x.npy", np.ones(4))
    (line,) = explain("x.npy", model=lambda x: np.ones(len(x))).err.splitlines()
    assert line.startswith("mupax: warning: The loss is the same for every mask")


def test_a_rival_explains_a_price_too(explain):
    np.save("x.npy", np.ones(3))
    explain("x.npy", "--method", "occlusion", model=lambda x: 3e5 + x @ [1e3, 9e4, -2e4])
    low, high, against = np.load("explanation.npz")["saliency"]
    assert against < 0 < 10 * low < high


def test_a_window_reaches_an_image_of_12_bits(explain):
    Image.fromarray(np.arange(4096, dtype=np.uint16).reshape(64, 64)).save("xray.png")
    words = ["--window", "0", "8190", "--size", "64", "--samples", "8"]
    explain("xray.png", *words, model=lambda x: 9 * x.mean(axis=(1, 2, 3)))
    assert np.load("explanation.npz")["input"].max() == pytest.approx(0.5, abs=0.01)


def test_a_column_that_was_picked_is_explained_as_its_own_class(explain):
    def model(batch):
        return batch[:, 2:3] * np.array([0, 0, 3]) + batch.mean(axis=1, keepdims=True) / 9 - 4

    np.save("row.npy", np.ones(6))
    explain("row.npy", *BOTH, "--output", "2", "method.quantile=0.5", model=model)
    e, occlusion = stored()
    assert (e.scores.argmax(), occlusion["saliency"].argmax()) == (2, 2)
