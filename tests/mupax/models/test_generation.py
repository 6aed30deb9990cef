"""The log-likelihood of a span, against Transformers' own loss on small random models."""

import numpy as np
import pytest
import torch

import mupax
from mupax.isolation import seeded_globals
from tests.tasks.models.small_models import save_language_model, word_tokenizer

pytestmark = pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")
PROMPT = "the film was"


@pytest.fixture(scope="module")
def gpt(tmp_path_factory):
    return save_language_model(tmp_path_factory.mktemp("gpt"))


def log_likelihood(model, tokenizer, prompt, continuation):
    ids = tokenizer(f"{prompt} {continuation}", return_tensors="pt").input_ids
    labels = ids.clone()
    labels[:, : len(prompt.split())] = -100
    return -model(ids, labels=labels).loss.item() * len(continuation.split())


@pytest.mark.parametrize("target", [" very dull", "very dull"])
def test_a_words_effect_is_its_mean_effect_on_the_continuations_log_likelihood(gpt, target):
    e = mupax.explain(gpt[0], gpt[1](PROMPT, return_tensors="pt"), target)
    effects = np.zeros(3)
    for kept in np.ndindex(2, 2, 2):
        prompt = " ".join(np.where(kept, PROMPT.split(), "..."))
        effects += (2 * np.array(kept) - 1) * log_likelihood(*gpt, prompt, "very dull") / 4
    np.testing.assert_allclose(e.scores, effects, atol=1e-4)
    assert (e.names, e.quantity) == (("the", "film", "was"), "log-likelihood")


def test_without_a_target_it_is_the_models_own_continuation(gpt):
    model, tokenizer = gpt
    ids = tokenizer(PROMPT, return_tensors="pt").input_ids
    own = tokenizer.decode(model.generate(ids, max_new_tokens=8, do_sample=False)[0, 3:])
    e, other = mupax.explain_targets(model, PROMPT, [None, "dull"])
    assert e.target_name == own
    assert -e.unmasked_loss == pytest.approx(log_likelihood(*gpt, PROMPT, own), abs=1e-4)
    assert -other.unmasked_loss == pytest.approx(log_likelihood(*gpt, PROMPT, "dull"), abs=1e-4)


def test_a_prompt_too_long_is_refused_and_never_cut(gpt):
    with pytest.raises(mupax.InputError, match="at most 16 tokens"):
        mupax.explain(gpt[0], "the film " * 9, "dull")


def test_a_word_of_a_transcript_is_explained_without_the_padding():
    from transformers import WhisperConfig, WhisperForConditionalGeneration

    tokenizer, sizes = word_tokenizer(), {"layers": 1, "attention_heads": 1, "ffn_dim": 8}
    config = WhisperConfig(
        vocab_size=len(tokenizer),
        num_mel_bins=8,
        d_model=8,
        max_source_positions=40,
        init_std=1.0,
        begin_suppress_tokens=None,
        **dict.fromkeys(["pad_token_id", "bos_token_id", "decoder_start_token_id"], 0),
        eos_token_id=0,
        **{
            f"{half}_{name}": size
            for half in ("encoder", "decoder")
            for name, size in sizes.items()
        },
    )
    with seeded_globals(0):
        model, features = WhisperForConditionalGeneration(config).eval(), torch.rand(1, 8, 80)
    features[..., 50:] = 0
    model.generate = lambda **_: {
        "sequences": torch.tensor([[0, *tokenizer.encode("the film was"), 0]])
    }

    e = mupax.explain(model, {"input_features": features}, "Film", tokenizer=tokenizer, samples=32)
    before = torch.tensor([[0, *tokenizer.encode("the")]])
    chances = model(features, decoder_input_ids=before).logits[0, -1].log_softmax(0)
    assert -e.unmasked_loss == pytest.approx(chances[tokenizer.encode("film")].item(), abs=1e-4)
    assert (e.kind, e.target_name, e.heatmap.shape) == ("audio", "film", (8, 51))
    with pytest.raises(
        mupax.InputError, match="'fil' is not in what the model writes: 'the film was'"
    ):
        mupax.explain(model, {"input_features": features}, "fil", tokenizer=tokenizer)
