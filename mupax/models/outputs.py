"""From all that a model returns to the one array that is explained."""

import re
from numbers import Number
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.errors import InputError, warn
from mupax.settings import Selector
from mupax.structures import is_array, parts_of

USUAL_KEYS = ("logits", "logit", "logits_per_image", "out", "output", "probs", "probabilities")
# What a model returns beside its answer, and may have the shape of logits.
INNER_VALUES = re.compile("hidden|pool|embed|feat|latent|state|attention", re.IGNORECASE)


def selected(outputs: Any, output: Selector) -> Any:
    """What the user's `output` picks. An index into a plain batch is a column."""
    if output is None:
        return outputs
    if callable(output):
        return output(outputs)
    parts = parts_of(outputs)
    try:
        if output in parts:
            return parts[output]
        if not isinstance(output, str):
            return outputs[:, output] if is_array(outputs) else list(parts.values())[output]
        if isinstance(outputs, list):  # An entry for each row, as a detector gives.
            return [selected(entry, output) for entry in outputs]
        return getattr(outputs, output)
    except (IndexError, AttributeError) as error:
        raise InputError(f"output={output!r} is not in {_described(outputs)}") from error


def array_in(outputs: Any, rows: int, says_which: bool = False) -> Tensor:
    """Shaped `(rows, ...)`. With `says_which`, a choice that may be wrong gives a warning."""
    if _is_numbers(outputs):
        return _with_batch_axis(_as_tensor(outputs), rows)
    if type(outputs) is list and len(outputs) == rows and _has_entry_for_each_row(outputs):
        return torch.cat([array_in(entry, 1) for entry in outputs])
    parts = parts_of(outputs) or getattr(outputs, "__dict__", {})
    keys = [key for key in USUAL_KEYS if parts.get(key) is not None][:1] or [
        key
        for key, part in parts.items()
        if is_array(part) and part.ndim and not INNER_VALUES.search(str(key))
    ]
    # By custom, the first entry of a tuple is the model's answer.
    if len(keys) != 1 and not (keys[:1] == [0] and parts[0].ndim <= 2):
        raise InputError(
            f"the output to explain cannot be told in {_described(outputs)}; pick it with output="
        )
    if says_which and len(parts) > 1 and isinstance(keys[0], int) and keys != [0]:
        warn(
            f"the model returns {_described(outputs)}; entry {keys[0]} is explained, unless "
            "output= says otherwise"
        )
    return array_in(parts[keys[0]], rows)


def _has_entry_for_each_row(outputs: list[Any]) -> bool:
    """Or else they are several outputs, each for the whole batch."""
    return not (is_array(outputs[0]) and outputs[0].ndim > 1 and len(outputs[0]) == len(outputs))


def _as_tensor(values: Any) -> Tensor:
    if isinstance(values, Tensor):
        return values
    array = np.array(values)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"the model must return numbers, but returns {array.dtype}; for a classifier pass its "
            "predict_proba, or else pass a function as loss"
        )
    return torch.from_numpy(array.astype(array.dtype.newbyteorder("="), copy=False))


def _with_batch_axis(outputs: Tensor, rows: int) -> Tensor:
    """Put back what `squeeze` took from a batch of one."""
    if rows == 1 and outputs.shape[:1] != (1,):
        outputs = outputs[None]
    if outputs.shape[:1] != (rows,):
        raise InputError(f"the model gives shape {tuple(outputs.shape)} for a batch of {rows}")
    return outputs


def _is_numbers(value: Any) -> bool:
    if type(value) in (list, tuple):
        return bool(value) and all(
            isinstance(entry, Number) or (type(entry) is list and _is_numbers(entry))
            for entry in value
        )
    return isinstance(value, Number) or hasattr(value, "__array__")


def _described(outputs: Any) -> str:
    def brief(value: Any) -> str:
        return str(tuple(value.shape)) if is_array(value) else type(value).__name__

    if is_array(outputs):
        return f"an output of shape {brief(outputs)}"
    held = ", ".join(f"{key}: {brief(part)}" for key, part in list(parts_of(outputs).items())[:8])
    return f"a {type(outputs).__name__}" + (f" of {held}" if held else "")
