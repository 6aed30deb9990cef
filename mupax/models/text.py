"""Text as words. Unicode's word boundaries say where they end, in any script."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.errors import InputError, warn
from mupax.models.inputs import Input, mapping_input
from mupax.structures import as_array

# Stands for a masked word where there is no mask token. An end-of-text token would not do: a
# language model forgets all that came before one.
BLANK = " ..."
UNFINISHED = "\ufffd"

Decode = Callable[[list[Any]], str]


def word_boundaries(text: str) -> list[int]:
    import regex  # Kept out of `import mupax`.

    return sorted({0, len(text), *(found.start() for found in regex.finditer(r"(?w)\b", text))})


def is_transformer(model: Any) -> bool:
    """Whoever has a Transformers model has imported that library."""
    modelling = sys.modules.get("transformers.modeling_utils")
    return modelling is not None and isinstance(model, modelling.PreTrainedModel)


def tokenizer_of(model: Any) -> Any:
    """The one that lies on disk beside a Transformers model, if any. Nothing is downloaded."""
    if is_transformer(model) and model.name_or_path:
        from transformers import AutoTokenizer

        with suppress(OSError, ValueError, TypeError):
            found = AutoTokenizer.from_pretrained(
                model.name_or_path, local_files_only=True, trust_remote_code=False
            )
            # Without a vocabulary's file, the library makes one of special tokens alone.
            return found if len(found) > len(found.all_special_ids) + 1 else None
    return None


def string_input(text: str, fill: Any) -> Input:
    """For a function of a list of strings. A masked word is left out."""
    pieces = [text[start:end] for start, end in pairwise(word_boundaries(text))]
    places = [index for index, piece in enumerate(pieces) if piece.strip()]
    if not places:
        raise InputError("x holds no words")
    if fill is not None:
        raise InputError("without a tokenizer a masked word is left out, so leave out fill")

    def texts(switches: Tensor) -> list[str]:
        kept = np.ones((len(switches), len(pieces)), dtype=bool)
        kept[:, places] = as_array(switches)
        return ["".join(np.array(pieces, dtype=object)[row]) for row in kept]

    switches = torch.ones(len(places), dtype=torch.bool)
    names = tuple(pieces[index] for index in places)
    advice = "It gets a list of strings; if it takes tokens, pass tokenizer="
    return Input(
        switches.numpy(),
        switches,
        False,
        (texts,),
        kind="text",
        names=names,
        advice=advice,
        fill_name="nothing",
    )


def tokenized_input(text: str, fill: Any, tokenizer: Any, model: Any, may_cut: bool) -> Input:
    """As much of the text as the model reads. The words keep the text's own spelling."""
    if not tokenizer.is_fast:
        raise InputError("this tokenizer does not tell where its tokens lie; pass its output as x")
    positions = getattr(getattr(model, "config", None), "max_position_embeddings", None)
    limit = min(tokenizer.model_max_length, positions or 10**9, 10**9)
    encoding = tokenizer(text, truncation=True, max_length=limit, return_tensors="pt")
    (encoded,) = encoding.encodings[:1]
    if encoded.overflowing:
        if not may_cut:
            raise InputError(f"x is too long: the model reads at most {limit} tokens")
        warn(f"the model reads at most {limit} tokens, so the rest of the text is left out")
    given = token_input(encoding, fill, True, tokenizer)
    assert given.words is not None
    ordinary, boundaries = np.flatnonzero(given.words >= 0), {*word_boundaries(text)}
    spans = [encoded.offsets[index] for index in ordinary]
    # The bytes of one character may be several tokens, which then share its span.
    ends = [end if end <= start else -1 for (_, end), (start, _) in pairwise(spans)]
    first, words = spans[0][0], np.full(len(given.words), -1)
    words[ordinary], names = _words(text, [*ends, spans[-1][1]], boundaries, first)
    return replace(given, words=words, word_names=tuple(names))


def token_input(inputs: Mapping[str, Any], fill: Any, wants_tensors: bool, tokenizer: Any) -> Input:
    """A tokenizer's output. Words are masked whole; special tokens and padding never are."""
    given = mapping_input(inputs, fill, wants_tensors)
    if given.key != "input_ids" or given.values.ndim != 1:
        return given
    ids, encoded = given.values.tolist(), (getattr(inputs, "encodings", None) or [None])[0]
    ordinary = as_array(given.others.get("attention_mask", np.ones(len(ids)))).ravel() > 0
    if encoded is not None:
        ordinary &= np.array([word is not None for word in encoded.word_ids])
    if tokenizer is not None:
        ordinary &= ~np.isin(ids, [*{*tokenizer.all_special_ids} - {tokenizer.unk_token_id}])
        if encoded is None:  # Here an unknown token that opens or closes the text is a marker.
            ordinary &= ~np.isin(ids, _markers(tokenizer))
        tokens, decode = tokenizer.convert_ids_to_tokens(ids), tokenizer.convert_tokens_to_string
    elif encoded is not None:
        tokens, decode = encoded.tokens, _decoder_for(encoded.tokens)
    else:
        tokens, decode = list(map(str, ids)), " ".join
    if not ordinary.any():
        raise InputError("x holds no words")
    tokens = [token or str(one) for token, one in zip(tokens, ids, strict=True)]
    words, names = np.full(len(ids), -1), list[str]()
    for is_ordinary, run in groupby(range(len(ids)), key=ordinary.__getitem__):
        if is_ordinary:
            places = list(run)
            text, ends = decoded([tokens[index] for index in places], decode)
            numbers, found = _words(text, ends, {*word_boundaries(text)})
            words[places] = np.add(numbers, len(names))
            names += found
    return replace(given, kind="text", names=tuple(tokens), words=words, word_names=tuple(names))


def decoded(tokens: list[Any], decode: Decode) -> tuple[str, list[int]]:
    """The text, and where in it each token ends; -1 for one that ends inside a character."""
    beginnings = [decode(tokens[:count]) for count in range(1, len(tokens))]
    text = decode(tokens)
    return text, [*(-1 if one.endswith(UNFINISHED) else len(one) for one in beginnings), len(text)]


def _words(
    text: str, ends: Sequence[int], boundaries: set[int], start: int = 0
) -> tuple[list[int], list[str]]:
    """Each token's word, and the words. One closes where a token ends on a word boundary."""
    numbers, names = [], list[str]()
    for index, end in enumerate(ends, start=1):
        numbers.append(len(names))
        if index == len(ends) or (end in boundaries and text[start:end].strip()):
            names.append(text[start:end].strip() or "␣")
            start = end
    return numbers, names


def _decoder_for(tokens: list[str]) -> Decode:
    """Without the tokenizer, its marks tell how it writes words."""
    from tokenizers import decoders

    joined, as_bytes = "".join(tokens), decoders.ByteLevel().decode(tokens)
    if "▁" in joined:
        return decoders.Sequence([decoders.ByteFallback(), decoders.Metaspace()]).decode
    if as_bytes != joined and UNFINISHED not in as_bytes:
        return decoders.ByteLevel().decode
    return decoders.WordPiece(cleanup=False).decode


def _markers(tokenizer: Any) -> list[int]:
    return [one for one in (tokenizer.bos_token_id, tokenizer.eos_token_id) if one is not None]


def with_blank_fill(given: Input, tokenizer: Any) -> Input:
    blank = tokenizer.mask_token_id
    if blank is None:
        blank = (tokenizer.encode(BLANK, add_special_tokens=False) or [0])[-1]
    return replace(given, fill=blank, fill_name=tokenizer.decode([blank]).strip())
