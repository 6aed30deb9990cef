"""Outputs of any structure: tensors and arrays, in dicts, tuples, lists and dataclasses."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

HALF = (torch.bfloat16, torch.float16)


def is_array(value: Any) -> bool:
    return isinstance(value, Tensor | np.ndarray)


def as_array(values: Any) -> np.ndarray:
    """A NumPy view or copy of a tensor on any device, or of anything that NumPy can read."""
    if isinstance(values, Tensor):
        values = values.detach().cpu()
        return (values.float() if values.dtype == torch.bfloat16 else values).numpy()
    return np.asarray(values)


def parts_of(value: Any) -> dict[Any, Any]:
    """What a container holds, by key, field or index; nothing for anything else."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, tuple | list):
        return dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return dict(vars(value)) if isinstance(value, SimpleNamespace) else {}


def with_parts(container: Any, parts: dict[Any, Any]) -> Any:
    """A container of the same type that holds `parts`; the same one, if they are its own."""
    if all(parts[key] is part for key, part in parts_of(container).items()):
        return container
    if isinstance(container, tuple | list):
        return getattr(container, "_make", type(container))(parts.values())
    rebuilt = copy.copy(container)
    for key, part in parts.items():
        if isinstance(container, Mapping):
            rebuilt[key] = part
        else:
            object.__setattr__(rebuilt, key, part)  # It may be frozen.
    return rebuilt


def widened(outputs: Any) -> Any:
    """In at least single precision."""
    if isinstance(outputs, Tensor):
        return outputs.float() if outputs.dtype in HALF else outputs
    return with_parts(outputs, {key: widened(part) for key, part in parts_of(outputs).items()})


def only_row(outputs: Any) -> Any:
    """The outputs for a batch of one, without the batch axis."""
    if hasattr(outputs, "shape"):
        return getattr(outputs, "iloc", outputs)[0] if outputs.shape[:1] == (1,) else outputs
    if isinstance(outputs, list) and len(outputs) == 1:
        return outputs[0]
    return with_parts(outputs, {key: only_row(part) for key, part in parts_of(outputs).items()})


def joined(pieces: Sequence[tuple[int, Any]], one: Any) -> Any:
    """The outputs of several calls, each with its number of rows, as if from a single call.

    `one`, the outputs for a batch of one, tells a list of parts from a list with an entry for each
    row. What has no batch axis comes from the first call.
    """
    first, values = pieces[0][1], [value for _, value in pieces]
    if len(pieces) == 1:
        return first
    if is_array(first) and is_array(one):
        if one.shape[:1] != (1,):
            if all(value.shape == one.shape for value in values) and max(dict(pieces)) > 1:
                return first
            values = [value.reshape(rows, *one.shape) for rows, value in pieces]  # Squeezed.
        return torch.cat(values) if isinstance(first, Tensor) else np.concatenate(values)
    if _has_an_entry_for_each_row(pieces, one):
        return type(first)(entry for value in values for entry in value)
    parts = [(rows, parts_of(value)) for rows, value in pieces]
    return with_parts(
        first,
        {
            key: joined([(rows, each[key]) for rows, each in parts], part)
            for key, part in parts_of(one).items()
        },
    )


def _has_an_entry_for_each_row(pieces: Sequence[tuple[int, Any]], one: Any) -> bool:
    if type(one) not in (list, tuple) or len(one) != 1:
        return False
    if any(rows > 1 for rows, _ in pieces):
        return all(len(value) == rows for rows, value in pieces)
    return not (is_array(one[0]) and one[0].shape[:1] == (1,))


def ends_with(outputs: Any, one: Any, tolerance: float) -> bool:
    """Whether the last row of a batch's outputs is `one`, to a share of the largest value."""
    if not is_array(one):
        if type(one) in (list, tuple) and len(one) == 1:  # It may have an entry for each row.
            outputs = outputs[-1:]
        parts = parts_of(outputs)
        return all(
            key in parts and ends_with(parts[key], part, tolerance)
            for key, part in parts_of(one).items()
        )
    if isinstance(one, np.ndarray) and one.dtype.kind not in "biuf":
        return True
    new, old = (_doubles(value) for value in (outputs, one))
    scale = np.abs(new[np.isfinite(new)]).max(initial=0)
    if new.shape != old.shape and new.ndim:
        new = new[-1:] if new.ndim == old.ndim else new[-1]
    return new.shape == old.shape and np.allclose(new, old, 0, tolerance * scale, equal_nan=True)


def _doubles(value: Any) -> np.ndarray:
    if isinstance(value, Tensor):
        return value.detach().cpu().double().numpy()
    return np.asarray(value, dtype=float)
