"""Words in any script, through each family of tokenizers."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, trainers

import mupax
from mupax.models.text import string_input
from tests.tasks.models.small_models import save_text_classifier

pytestmark = pytest.mark.filterwarnings("error::mupax.MuPAXWarning")
WORDS = {
    "The café wasn\u2019t good 😡": ["The", "café", "wasn\u2019t", "good", "😡"],
    "剧情很差。": ["剧", "情", "很", "差", "。"],
    "नमस्ते दुनिया": ["नमस्ते", "दुनिया"],
    "It costs 3.50, sadly 👨\u200d👩": ["It", "costs", "3.50", ",", "sadly", "👨\u200d👩"],
}


def tokenizer_for(text, family):
    """Without merges, so that each byte or letter is a token."""
    from transformers import PreTrainedTokenizerFast

    inner = Tokenizer(models.BPE())
    inner.pre_tokenizer, inner.decoder = (
        getattr(pre_tokenizers, family)(),
        getattr(decoders, family)(),
    )
    trainer = trainers.BpeTrainer(vocab_size=1, special_tokens=["<mask>"], show_progress=False)
    inner.train_from_iterator([text], trainer)
    return PreTrainedTokenizerFast(tokenizer_object=inner, mask_token="<mask>")


def unmasked_tokens(input_ids, **_):
    return (input_ids != 0).sum(dim=1).float()


@pytest.mark.parametrize("text", WORDS)
@pytest.mark.parametrize("family", ["ByteLevel", "Metaspace"])
@pytest.mark.parametrize("given_as", ["encoding", "copy", "string"])
def test_tokens_are_joined_into_the_texts_own_words(text, family, given_as):
    tokenizer = tokenizer_for(text, family)
    encoding = tokenizer(text, return_tensors="pt")
    x = {"encoding": encoding, "copy": dict(encoding), "string": text}[given_as]
    e = mupax.explain(unmasked_tokens, x, tokenizer=None if x is encoding else tokenizer)
    assert list(e.names) == WORDS[text]
    np.testing.assert_allclose(e.scores, np.bincount(e.regions))


@pytest.mark.parametrize("text", WORDS)
def test_a_function_of_strings_loses_each_word_in_turn(text):
    e = mupax.explain(lambda texts: [float(len(one)) for one in texts], text)
    assert list(e.names) == WORDS[text]
    np.testing.assert_allclose(e.scores, [len(word) for word in WORDS[text]])


@given(st.text(min_size=1).filter(str.strip))
def test_with_all_kept_it_gets_the_text_itself(text):
    words = string_input(text, None)
    whole, empty = words.forms[0](torch.stack([words.tensor, ~words.tensor]))
    assert whole == text and not empty.strip()


def test_special_tokens_stay_however_the_tokenizers_output_was_copied(tmp_path):
    from transformers import AutoModelForSequenceClassification

    _, tokenizer = save_text_classifier(tmp_path)
    model = AutoModelForSequenceClassification.from_pretrained(tmp_path, use_kernels=False)
    encoding = tokenizer("superb film", padding="max_length", max_length=7, return_tensors="pt")
    for x in (encoding, {key: one.clone() for key, one in encoding.items()}, encoding.input_ids):
        e = mupax.explain(model, x, "glad")
        assert (e.regions.tolist(), e.names) == ([-1, 0, 0, 1, -1, -1, -1], ("superb", "film"))
        assert (e.fills, e.quantity) == (("[MASK]",), "log-odds")
    assert mupax.explain(model, encoding, estimator="paper", threshold=99).fills == ("zero",)


def test_a_photo_with_captions_is_explained_as_a_photo():
    def model(pixel_values, input_ids):
        return {
            "logits_per_image": pixel_values[:, :, :8, :8].mean((1, 2, 3))[:, None] * input_ids.T
        }

    x = {"input_ids": torch.tensor([[1], [5]]), "pixel_values": torch.rand(1, 3, 24, 24)}
    e = mupax.explain(model, x)
    assert (e.kind, e.target) == ("image", 1) and e.heatmap[:8, :8].max() == e.heatmap.max()
