"""The model gets what its owner would give it, and its outputs are read as what they are."""

import numpy as np
import pytest
import torch
from experiments.explain.messages import reworded
from experiments.explain.model import Model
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
        ([-4.0], torch.sigmoid, [], "class 0 (confidence 0.98)"),
        ([3.0, 2.0], torch.sigmoid, ["--target", "1"], "class 1 (confidence 0.88)"),
        ([3.0, 2.0], abs, ["--loss", "binary_cross_entropy"], "class 0 (confidence 0.95)"),
        ([0.2], abs, ["--loss", "log_loss"], "class 0 (confidence 0.80)"),
        ([2.0], lambda z: {"a": z, "b": -z}, ["--output", "b"], "class 0 (confidence 0.88)"),
        ([7.5], abs, ["--loss", "mse"], "output 7.5"),
    ],
)
def test_the_answer_is_the_models_own(explain, logits, end, words, answer):
    np.save("x.npy", np.ones(4, np.float32))
    said = explain("x.npy", "--method", "ig", *words, model=Ending(logits, end))
    assert said.out.startswith(f"x.npy: {answer}\n")
    assert (np.load("explanation.npz")["saliency"] > 0).all() or "log_loss" in words


def test_an_exported_program_may_give_several_outputs(explain):
    np.save("x.npy", np.ones(4, np.float32))
    network = Ending([2.0], lambda z: {"a": z, "b": -z})
    torch.export.save(torch.export.export(network, (torch.ones(1, 4),)), "two.pt2")
    said = explain("x.npy", "--model", "two.pt2", "--output", "b", "--method", "occlusion")
    assert said.out.startswith("x.npy: class 0 (confidence 0.88)")
    assert "Occlusion: The map is the same everywhere" in said.err


def test_a_doubt_is_one_line_that_names_the_flag(explain):
    np.save("x.npy", np.ones(4))
    said = explain("x.npy", model=lambda x: x.mean(axis=1) / 5)
    assert all(line.startswith("mupax: warning: ") for line in said.err.splitlines())
    assert "--loss log_loss" in said.err
    assert reworded("pass channel_axis=None, not method.fill=1") == (
        "pass --channel-axis none, not method.fill=1"
    )


def test_a_window_reaches_an_image_of_12_bits(explain):
    Image.fromarray(np.arange(4096, dtype=np.uint16).reshape(64, 64)).save("xray.png")
    words = ["--window", "0", "8190", "--size", "64", "--samples", "8"]
    explain("xray.png", *words, model=lambda x: 9 * x.mean(axis=(1, 2, 3)))
    assert np.load("explanation.npz")["input"].max() == pytest.approx(0.5, abs=0.01)


def test_a_class_is_found_by_any_of_its_names_and_never_by_a_shared_one():
    names = ["tabby, tabby cat", "crane", "crane", "Cardigan, corgi", "cardigan", "7"]
    model = Model(None, "", names=[*names, *(f"n{index}" for index in range(994))])
    wanted = ["Tabby", "TABBY CAT", "cardigan", "Cardigan", "corgi", "7", "8"]
    assert [model.index_of(one) for one in wanted] == [0, 0, 4, 3, 3, 5, 8]
    with pytest.raises(mupax.InputError, match=r"classes \[1, 2\]; give an index"):
        model.index_of("crane")
    with pytest.raises(mupax.InputError, match="did you mean tabby"):
        model.index_of("taby")


def test_a_column_that_was_picked_is_explained_as_its_own_class(explain):
    def model(batch):
        return batch[:, 2:3] * np.array([0, 0, 3]) + batch.mean(axis=1, keepdims=True) / 9 - 4

    np.save("row.npy", np.ones(6))
    explain("row.npy", *BOTH, "--output", "2", "method.quantile=0.5", model=model)
    e, occlusion = stored()
    assert (e.target, e.scores.argmax(), occlusion["saliency"].argmax()) == (1, 2, 2)
