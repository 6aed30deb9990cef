"""Language and speech models. What is explained is the log-likelihood of a span of their text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mupax.errors import InputError
from mupax.isolation import borrowed
from mupax.models.inputs import Input
from mupax.models.text import decoded, is_transformer, word_boundaries

# The most tokens of a model's own continuation, and of a transcript or a translation.
CONTINUATION_TOKENS, TRANSCRIPT_TOKENS = 8, 200


def writes_text(model: Any) -> bool:
    return is_transformer(model) and (model.can_generate() or _is_ctc(model))


@dataclass(frozen=True)
class Span:
    """The last `length` of `tokens`, given those before. For CTC, there is a token a frame."""

    tokens: tuple[int, ...]
    length: int
    text: str


class SpanLikelihood(nn.Module):
    """A column for each target: the log-probability that the model writes it.

    Attributes:
        input: What is masked. A recording is without the padding that fills the model's window.
    """

    def __init__(self, model: Any, given: Input, tokenizer: Any, targets: Sequence[Any]) -> None:
        super().__init__()
        if tokenizer is None:
            raise InputError("this model writes text, and its tokenizer is needed; pass tokenizer=")
        self.training = False  # The model keeps its own mode.
        self.model, self._tokenizer, self._key = model, tokenizer, str(given.key)
        self._continues = not (model.config.is_encoder_decoder or _is_ctc(model))
        if self._continues and self._key != "input_ids":
            raise InputError("for a model that talks about its input, pick a logit with output=")
        used = _frames_used(given.values) if self._key == "input_features" else None
        self.input = replace(
            given, values=given.values[..., :used], tensor=given.tensor[..., :used]
        )
        self._padding = given.tensor[..., self.input.values.shape[-1] :]
        with torch.no_grad(), borrowed(model):
            self.spans = self._spans(given, targets)
        del self._tokenizer  # The fast path would copy it.

    def forward(self, **inputs: Any) -> Tensor:
        x = inputs[self._key]
        inputs[self._key] = torch.cat([x, self._padding.to(x).expand(*x.shape[:-1], -1)], dim=-1)
        if self.model.config.is_encoder_decoder:  # All spans share the encoder's pass.
            inputs["encoder_outputs"] = self.model.get_encoder()(**inputs)
            del inputs[self._key]
        return torch.stack([self._log_likelihood(span, inputs, x) for span in self.spans], dim=1)

    def _log_likelihood(self, span: Span, inputs: dict[str, Any], x: Tensor) -> Tensor:
        tokens = torch.tensor(span.tokens, device=x.device).expand(len(x), -1)
        if _is_ctc(self.model):
            logits = self.model(**inputs).logits[:, : len(span.tokens)]
        elif self._continues:
            ids = torch.cat([x, tokens[:, :-1]], dim=1)
            attended = torch.ones_like(ids)
            attended[:, : x.shape[1]] = inputs.get("attention_mask", 1)
            logits = self.model(
                input_ids=ids, attention_mask=attended, use_cache=False, logits_to_keep=span.length
            ).logits
        else:
            logits = self.model(**inputs, decoder_input_ids=tokens[:, :-1], use_cache=False).logits
        chances = logits[:, -span.length :].float().log_softmax(dim=-1)
        return chances.gather(-1, tokens[:, -span.length :, None]).sum(dim=(1, 2))

    def _spans(self, given: Input, targets: Sequence[Any]) -> list[Span]:
        inputs = {self._key: given.tensor[None], **given.others}
        inputs = {name: torch.as_tensor(one).to(self.model.device) for name, one in inputs.items()}
        if inputs[self._key].is_floating_point():
            inputs[self._key] = inputs[self._key].to(self.model.dtype)
        if self._continues:
            return [self._continuation(inputs, target) for target in targets]
        if not all(isinstance(target, str | None) for target in targets):
            raise InputError("target must be text: a word or phrase of what the model writes")
        tokens, ends, text = self._own_text(inputs)
        return [self._found(target, tokens, ends, text) for target in targets]

    def _continuation(self, inputs: dict[str, Tensor], target: Any) -> Span:
        prompt, tokenizer = inputs["input_ids"][0].tolist(), self._tokenizer
        if not inputs.get("attention_mask", torch.ones(1, 1))[0, -1]:
            raise InputError("x ends in padding, which the model would continue; leave that out")
        if target is None:
            tokens = self._generated(inputs, CONTINUATION_TOKENS)[len(prompt) :]
        elif isinstance(target, str):
            before = tokenizer.decode(prompt)
            if len(before) not in word_boundaries(before + target):  # It is a word of its own.
                target = f" {target}"
            tokens = tokenizer.encode(target, add_special_tokens=False)
            if tokenizer.decode(prompt + tokens).endswith(f" {target}"):  # It adds a space itself.
                tokens = tokenizer.encode(target.removeprefix(" "), add_special_tokens=False)
        else:
            tokens = [int(target)] if isinstance(target, Integral) else []
        if not tokens or not all(0 <= token < len(tokenizer) for token in tokens):
            raise InputError(f"target must be text, or a token's id, got {target!r}")
        return Span(tuple(tokens), len(tokens), tokenizer.decode(tokens))

    def _generated(self, inputs: dict[str, Tensor], most: int) -> list[int]:
        greedy = {"do_sample": False, "num_beams": 1, "return_dict_in_generate": True}
        return self.model.generate(**inputs, **greedy, max_new_tokens=most)["sequences"][0].tolist()

    def _own_text(self, inputs: dict[str, Tensor]) -> tuple[list[int], np.ndarray, str]:
        """The model's tokens, how much of its text stands after each, and that text."""
        if _is_ctc(self.model):
            tokens = self.model(**inputs).logits[0].argmax(dim=-1).tolist()
            text, ends = decoded(tokens, self._tokenizer.decode)
        else:
            tokens = self._generated(inputs, TRANSCRIPT_TOKENS)
            text, ends = decoded(tokens, lambda ids: self._tokenizer.decode(ids, True))
        return tokens, np.array(ends), text

    def _found(self, target: str | None, tokens: list[int], ends: np.ndarray, text: str) -> Span:
        """The first place where the model's own text has the target, as whole words."""
        if not text.strip():
            raise InputError("the model writes nothing for x, so there is nothing to explain")
        wanted, boundaries = (target or text).strip(), word_boundaries(text)
        for start, _ in pairwise(boundaries):
            end = start + len(wanted)
            if wanted and end in boundaries and text[start:end].lower() == wanted.lower():
                last = int(np.argmax(ends >= end))
                first = int(np.argmax(ends > start))
                while first and ends[first - 1] < 0:  # The first bytes of its first character.
                    first -= 1
                return Span(tuple(tokens[: last + 1]), last + 1 - first, text[start:end])
        raise InputError(f"target {target!r} is not in what the model writes: {text.strip()!r}")


def _is_ctc(model: Any) -> bool:
    return type(model).__name__.endswith("ForCTC")


def _frames_used(features: np.ndarray) -> int:
    """Whisper's features are padded to 30 seconds with frames that are all alike."""
    differs = (features != features[..., -1:]).reshape(-1, features.shape[-1]).any(axis=0)
    return len(differs) - max(0, int(np.argmax(differs[::-1])) - 1)
