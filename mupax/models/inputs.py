"""An input as numbers that can be masked, and the way back to what its model takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.checks import check_size
from mupax.errors import InputError
from mupax.structures import as_array

# A processor's main entry. Where a photo comes with captions, the photo is explained.
MAIN_KEYS = ("pixel_values", "input_values", "input_features", "input_ids")

Form = Callable[[Tensor], Any]
"""Turns a masked batch into what the model is called with."""


@dataclass(frozen=True)
class Input:
    """One input, without a batch axis.

    Attributes:
        values: The input as numbers, which an `Explanation` keeps.
        tensor: What is masked, on the CPU. For a pandas row it is a switch for each column.
        fill: In the terms of `tensor`; `None` leaves the choice to the estimator.
        forms: The form that the model gets, and perhaps a second for one that refuses it.
        device: Where the input was; `None` if it was no tensor.
        kind: With `channel_axis`, known only where the input's type tells it.
        names: One for each position: tokens or columns.
        words: Each token's word, or -1 if it is never masked, with `word_names`.
        cells: A row's cells, as text.
        key: The keyword under which it came in a mapping, beside `others`.
        advice: What may be wrong, should the model fail on it.
    """

    values: np.ndarray
    tensor: Tensor
    fill: Any
    forms: tuple[Form, ...]
    device: torch.device | None = None
    kind: str | None = None
    channel_axis: int | None = None
    names: tuple[str, ...] | None = None
    words: np.ndarray | None = None
    word_names: tuple[str, ...] | None = None
    cells: tuple[str, ...] | None = None
    key: str | None = None
    others: Mapping[str, Any] = field(default_factory=dict)
    had_batch_axis: bool = False
    fill_name: str = "the given value"
    advice: str = "It gets inputs shaped like x along a new first axis, the batch axis"

    def __deepcopy__(self, _: object) -> "Input":
        return self  # The fast path copies the model that holds it, and it is never changed.

    def without_batch_axis(self) -> "Input":
        return replace(self, values=self.values[0], tensor=self.tensor[0], had_batch_axis=True)


def checked_array(values: Any, name: str) -> np.ndarray:
    """A private, native-endian copy of finite real numbers."""
    check_size(name, getattr(values, "shape", ()))
    try:
        array = as_array(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a tensor or an array: {error}") from error
    if array.dtype.kind not in "biuf" or array.size == 0:
        raise InputError(
            f"{name} must hold real numbers, got dtype {array.dtype} and shape {array.shape}"
        )
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{name} holds NaN or infinite values, the first at index {where}")
    return np.array(array, dtype=array.dtype.newbyteorder("="), order="C")


def array_input(x: Any, fill: Any, wants_tensors: bool) -> Input:
    """A function gets the type that the user gave, and a module gets tensors."""
    if isinstance(x, tuple) and len({getattr(one, "shape", ()) for one in x}) > 1:
        raise InputError("x holds several inputs; pass one as x, and the others as args=")
    values = checked_array(x, "x")
    if values.ndim == 0:
        raise InputError("x must have at least one axis")
    if np.ndim(fill) > values.ndim and len(fill) > 1 and not isinstance(x, Tensor):
        values = values.astype(np.result_type(values, 1.0))  # A table's mean is no whole number.
    tensor = torch.from_numpy(values)
    if isinstance(x, Tensor):
        return Input(values, tensor.to(x.dtype), fill, (torch.as_tensor,), x.device)
    return Input(values, tensor, fill, (torch.as_tensor if wants_tensors else as_array,))


def picture_input(image: Any, fill: Any, wants_tensors: bool) -> Input:
    """A PIL image is height x width x colour. A module may take it with the channels first."""
    if image.mode in ("P", "PA"):  # These hold indices into a palette.
        image = image.convert("RGB")
    given = array_input(np.asarray(image), fill, wants_tensors)
    is_scalable = wants_tensors and given.values.dtype == np.uint8
    return replace(
        given,
        forms=(*given.forms, scaled_channels_first) if is_scalable else given.forms,
        kind="image",
        channel_axis=2 if given.values.ndim == 3 else None,
        advice="It gets a batch of pictures as numbers, in the mode that x has",
    )


def scaled_channels_first(batch: Tensor) -> Tensor:
    """What torchvision's `to_tensor` makes of 8-bit pictures."""
    return (batch.movedim(-1, 1).contiguous() if batch.ndim == 4 else batch[:, None]) / 255


def mapping_input(inputs: Mapping[str, Any], fill: Any, wants_tensors: bool) -> Input:
    """What a tokenizer or processor returns. One entry is explained, and the others stay fixed."""
    if not inputs:
        raise InputError("x is an empty mapping")
    key = next(key for key in (*MAIN_KEYS, *inputs) if key in inputs)
    others = {name: _batched(value, wants_tensors) for name, value in inputs.items()}
    main = others.pop(key)
    if np.shape(main)[:1] != (1,):
        raise InputError(
            f"x[{key!r}] must be a batch of one, but has shape {tuple(np.shape(main))}; to "
            "explain another entry, pass that one as x, and the rest as kwargs="
        )
    given = array_input(main, fill, wants_tensors).without_batch_axis()
    kind = "audio" if key == "input_features" else None
    return replace(given, kind=kind, key=key, others=others, advice="It gets x as keywords")


def _batched(value: Any, as_tensor: bool) -> Any:
    """Without `return_tensors`, a tokenizer gives flat lists, and a processor lists of arrays."""
    if isinstance(value, list) and np.asarray(value).dtype.kind in "biuf":
        return torch.from_numpy(np.atleast_2d(np.array(value)))
    return torch.as_tensor(value) if as_tensor and isinstance(value, np.ndarray) else value
