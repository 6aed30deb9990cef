"""Pictures, rows of tables, and what tokenizers return."""

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from tokenizers import Tokenizer, models, pre_tokenizers, processors
from torch import nn

import mupax
from tests.mupax.enumeration import drawn_masks
from tests.mupax.networks import Around, planted

pytestmark = pytest.mark.filterwarnings("error::mupax.MuPAXWarning", "ignore:.*tied at")
PIXELS = np.random.default_rng(0).integers(200, 255, (32, 32, 3), dtype=np.uint8)


def logit(batch):
    return batch[:, 8:16, 16:24].mean((1, 2, 3)) / 40 - 3 + batch.mean((1, 2, 3)) / 255


@pytest.mark.parametrize(
    "model",
    [
        logit,
        Around(None, lambda _, batch: logit(batch.double())),
    ],
)
def test_a_picture_is_cut_into_squares_and_reaches_the_model_as_it_takes_it(model):
    e = mupax.explain(model, Image.fromarray(PIXELS), samples=100, estimator="paper")
    masks = drawn_masks(16, 100).reshape(-1, 4, 4, 1).repeat(8, 1).repeat(8, 2)
    np.testing.assert_allclose(e.losses, np.logaddexp(0, -logit(PIXELS * masks)))
    assert (e.kind, e.channel_axis, e.heatmap.shape) == ("image", 2, (32, 32))


def test_a_palette_is_looked_up():
    picture = Image.fromarray(PIXELS).quantize(8)
    np.testing.assert_array_equal(
        mupax.explain(logit, picture, samples=100).input, picture.convert("RGB")
    )


def test_a_network_gets_a_picture_from_0_to_1_with_a_warning():
    grey = PIXELS[:16, :16, 0]
    with pytest.warns(mupax.MuPAXWarning, match="neither resized nor normalised"):
        e = mupax.explain(planted(), Image.fromarray(grey), chunk=(4, 4), samples=100)
    expected = mupax.explain(planted(), grey[None] / 255, chunk=(4, 4), samples=100)
    np.testing.assert_allclose(e.losses, expected.losses, rtol=1e-4)


TABLE = pd.DataFrame(
    {
        "age": [61, 40],
        "dose": np.array([0.5, 2.0], dtype=np.float32),
        "ward": pd.Categorical(["north", "south"]),
        "note": ["cough", "none"],
        "smoker": [True, False],
        "weight": [np.nan, 70.0],
    },
    index=[7, 3],
)


def risk(frame):
    assert frame.dtypes.equals(TABLE.dtypes) or frame.dtypes.drop("dose").equals(
        TABLE.dtypes.drop("dose")
    )
    signs = (frame.note == "cough") + frame.smoker / 3 + frame.weight.isna() / 7
    return 5 * (frame.ward == "north") + frame.age / 50 - frame.dose / 9 + signs


@pytest.mark.parametrize("row", [TABLE.iloc[[0]], TABLE.iloc[0]], ids=["frame", "series"])
def test_a_row_keeps_its_names_and_dtypes(row):
    e = mupax.explain(risk, row, fill=TABLE.iloc[[1], ::-1], samples=100, estimator="paper")
    kept = drawn_masks(6, 100)
    frames = {
        name: TABLE[name].iloc[np.where(kept[:, at], 0, 1)].reset_index(drop=True)
        for at, name in enumerate(TABLE)
    }
    np.testing.assert_allclose(e.losses, np.logaddexp(0, -risk(pd.DataFrame(frames))), rtol=1e-6)
    assert (e.kind, e.names[e.scores.argmax()]) == ("table", "ward")
    assert e.values == ("61", "0.5", "north", "cough", "True", "nan")


@pytest.mark.parametrize(
    "model",
    [
        lambda frame: frame["age"] / 20 + frame["dose"],
        lambda array: array[:, 0] / 20 + array[:, 1],
        Around(None, lambda _, tensor: tensor[:, 0] / 20 + tensor[:, 1]),
    ],
)
def test_a_mean_fills_by_name_and_is_not_rounded(model):
    table = TABLE[["age", "dose"]]
    e = mupax.explain(
        model, table.iloc[[0]], fill=table.mean()[::-1], samples=40, chunk=1, quantile=0.5
    )
    rows = np.where(drawn_masks(2, 40), [61, 0.5], [50.5, 1.25])
    np.testing.assert_allclose(e.losses, np.logaddexp(0, -rows @ [1 / 20, 1]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs a reference.*fill="),
        ({"fill": 0}, r"\['ward', 'note'\].*fill=X"),
        ({"fill": "mean"}, "fill=X"),
        ({"fill": TABLE[:0]}, "without rows"),
        ({"fill": TABLE.iloc[1, 1:]}, r"no value for the columns \['age'\]"),
        ({"fill": dict(TABLE.iloc[1]) | {"ward": "east"}}, "'east' does not fit column 'ward'"),
    ],
)
def test_a_fill_that_does_not_suit_the_row_is_refused(settings, message):
    with pytest.raises(mupax.InputError, match=message):
        mupax.explain(risk, TABLE.iloc[[0]], **settings)


VOCABULARY = ["[PAD]", "[CLS]", "[MASK]", "a", "dull", "film", "spl", "##endid", "but", "long"]


class Sentiment(nn.Module):
    def __init__(self):
        super().__init__()
        self.words, self.seen = nn.Embedding(10, 1), []
        self.words.weight.data = torch.tensor([9, 0, 0, 0.1, -0.3, 0.02, 3, 3, 0.05, -0.7])[:, None]

    def forward(self, *, input_ids, attention_mask):
        assert attention_mask.shape == input_ids.shape
        self.seen.append(input_ids)
        return {"logits": (self.words(input_ids)[..., 0] * attention_mask).sum(1) - 2}


class Encoding(dict):
    """As much of Transformers' `BatchEncoding` as is read; that library is slow to import."""

    def __init__(self, text):
        numbers = {word: index for index, word in enumerate(VOCABULARY)}
        tokenizer = Tokenizer(models.WordPiece(numbers, unk_token="[MASK]"))
        tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
        tokenizer.post_processor = processors.TemplateProcessing(
            "[CLS] $A", special_tokens=[("[CLS]", 1)]
        )
        tokenizer.enable_padding(length=10)
        one = tokenizer.encode(text)
        super().__init__(input_ids=one.ids, attention_mask=one.attention_mask)
        self.encodings, self.tokens = [one], lambda: one.tokens
        self.word_ids, self.sequence_ids = lambda: one.word_ids, lambda: one.sequence_ids


def test_words_are_masked_whole_and_special_tokens_never():
    model = Sentiment()
    e = mupax.explain(
        model, Encoding("a long but splendid film"), fill=2, samples=100, chunk="auto"
    )
    assert e.names == ("a", "long", "but", "splendid", "film")
    logits = drawn_masks(5, 100) @ [0.1, -0.7, 0.05, 6, 0.02] - 2
    np.testing.assert_allclose(e.losses, np.logaddexp(0, -logits), rtol=1e-5)
    seen = torch.cat(model.seen)
    assert (seen[:, [0, 7, 8, 9]] == torch.tensor([1, 0, 0, 0])).all()
    assert e.heatmap.argmax() == 4


def test_a_chunk_of_one_names_the_tokens():
    e = mupax.explain(Sentiment(), Encoding("a splendid film"), chunk=1, fill=2, samples=100)
    assert e.names[:4] == ("[CLS]", "a", "spl", "##endid")
