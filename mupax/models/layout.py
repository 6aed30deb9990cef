"""What an input's axes mean, and so how it is cut into chunks."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from torch import nn

from mupax.checks import checked_chunk
from mupax.errors import InputError, warn
from mupax.fast.placement import has_embedding
from mupax.fast.tracing import CONVOLUTIONS
from mupax.grid import ChunkGrid, Grid, RegionGrid, auto_chunk, finest_chunk
from mupax.models.bound import BoundModel
from mupax.models.inputs import Input, checked_array
from mupax.settings import Settings

MOST_COLOURS = 4
SHORTEST_SIGNAL = 17
MOST_LEADS = 16
PAPER_CHUNK = (8, 8)
# Each value of an array this small is a part of its own.
SMALL_ARRAY = 200


@dataclass(frozen=True)
class Layout:
    """With `has_named_parts`, the chunks are words, columns, regions or single values."""

    kind: str
    channel_axis: int | None
    grid: Grid
    names: tuple[str, ...] | None
    has_named_parts: bool
    estimator: str


def layout_of(bound: BoundModel, settings: Settings) -> Layout:
    given, chunk = bound.input, settings.chunk
    shape, axis = given.values.shape, _channel_axis(bound, settings)
    kind = _kind(bound, settings, axis)
    has_named_parts = _has_named_parts(bound, settings, kind)
    estimator = settings.chosen_estimator(has_named_parts)
    is_adaptive = estimator == "adaptive"
    if is_adaptive and axis is not None and settings.channel_axis == "auto":
        # Only colours are masked together. Leads, bands and variables each get their own scores.
        is_colour = shape[axis] == 1 or (len(shape) > 2 and shape[axis] <= MOST_COLOURS)
        axis = axis if is_colour else None
        kind = _kind(bound, settings, axis)
    is_automatic = isinstance(chunk, str) or (chunk is None and (is_adaptive or len(shape) == 1))
    grid: Grid
    names = given.names
    if settings.regions is not None:
        grid, names = RegionGrid(shape, _numbered(settings.regions, shape, axis)), None
    elif not is_automatic:
        sizes = PAPER_CHUNK if chunk is None else chunk
        grid = ChunkGrid(shape, _sizes(sizes, given, axis, settings.channel_axis != "auto"))
    elif given.words is not None:
        grid, names = RegionGrid(shape, given.words), given.word_names
    elif kind in ("table", "text") or (is_adaptive and has_named_parts):
        grid = ChunkGrid(shape, (1,) * len(shape))
    elif is_adaptive:
        grid = ChunkGrid(shape, finest_chunk(shape, axis))
    else:
        grid = ChunkGrid(shape, auto_chunk(shape, axis))
    if settings.names is not None:
        names = tuple(map(str, settings.names))
        if len(names) != grid.count or isinstance(settings.names, str):
            raise InputError(f"names must hold one for each of the {grid.count} chunks")
    elif given.names and (names is None or len(names) != grid.count):
        labels, each = grid.labels(), np.array(given.names)
        between = " " if kind == "text" else ", "
        names = tuple(between.join(each[labels == label]) for label in range(grid.count))
    return Layout(kind, axis, grid, names, has_named_parts, estimator)


def kind_of(shape: Sequence[int], channel_axis: int | None) -> str:
    lengths = [length for axis, length in enumerate(shape) if axis != channel_axis and length > 1]
    if len(lengths) == 2 and min(lengths) <= MOST_LEADS and max(lengths) >= 8 * min(lengths):
        return "signal"
    return {1: "signal", 2: "image", 3: "volume"}.get(len(lengths), "array")


def guessed_channel_axis(shape: Sequence[int]) -> int | None:
    """A short axis before or after the long ones, or colours after an axis of frames."""
    short = [length <= MOST_COLOURS for length in shape]
    if len(shape) < 2 or (len(shape) == 2 and min(shape) > 1 and max(shape) < SHORTEST_SIGNAL):
        return None
    if len(shape) == 4 and (shape[0] == 1 or not short[0]):  # A batch of one, or a video.
        if shape[1] in (1, 3) and not any(short[2:]):
            return 1
        if shape[3] in (1, 3) and not any(short[1:3]):
            return 3
    if short[0]:
        return 0
    return len(shape) - 1 if short[-1] and not any(short[:-1]) else None


def _channel_axis(bound: BoundModel, settings: Settings) -> int | None:
    shape, axis = bound.input.values.shape, settings.channel_axis
    if isinstance(axis, str):
        return bound.input.channel_axis if bound.input.kind else _axis_read_by(bound, shape)
    if axis is not None and not -len(shape) <= axis < len(shape):
        raise InputError(f"channel_axis={axis} is no axis of an input of shape {shape}")
    return None if axis is None else int(axis) % len(shape)


def _kind(bound: BoundModel, settings: Settings, channel_axis: int | None) -> str:
    values, kind = bound.input.values, settings.kind or bound.input.kind
    if kind is None and values.ndim == 1:
        if values.dtype.kind in "iu" and (has_embedding(bound) or settings.names is not None):
            return "text"
        if settings.names is not None:
            return "table"
    return kind or kind_of(values.shape, channel_axis)


def _has_named_parts(bound: BoundModel, settings: Settings, kind: str) -> bool:
    values, owner = bound.input.values, getattr(bound.model, "__self__", None)
    # However long, it is a table's row if scikit-learn reads it, or if its reference is a table.
    is_row = values.ndim == 1 and (hasattr(owner, "n_features_in_") or np.ndim(settings.fill) == 2)
    is_named = kind in ("table", "text") or settings.regions is not None
    return is_named or is_row or values.size <= SMALL_ARRAY


def _axis_read_by(model: nn.Module, shape: tuple[int, ...]) -> int | None:
    """A first convolution tells a dozen leads or bands from an axis of space."""
    guess = guessed_channel_axis(shape)
    first = next((one for one in model.modules() if isinstance(one, CONVOLUTIONS)), None)
    if guess is None and first is not None and len(first.kernel_size) == len(shape) - 1:
        return 0 if first.in_channels == shape[0] else None
    return guess


def _sizes(chunk: Any, given: Input, axis: int | None, axis_is_stated: bool) -> Any:
    """The chunk for the trailing axes, once a last axis of colours is passed over."""
    shape, sizes = given.values.shape, checked_chunk(chunk)
    if given.had_batch_axis and len(sizes) == len(shape) + 1:
        return sizes[1:]
    if isinstance(chunk, Integral):
        return sizes if set(shape[:-1]) <= {1} else chunk
    others = sum(length > 1 for length in shape[:-1])
    is_short_clip = len(shape) == 4 and shape[3] <= MOST_COLOURS < min(shape[1:3])
    if is_short_clip and len(sizes) == 2 and (sizes[1] or 0) > shape[3]:
        return (*sizes, None)  # Whether the frames or the colours were taken for channels.
    if axis != len(shape) - 1 or len(sizes) > others:
        return sizes
    if not axis_is_stated:
        last, colours = sizes[-1], shape[-1]
        if last is None or (last == colours and len(set(sizes)) > 1):
            return sizes
        if last < colours:
            if len(sizes) > 1:
                warn(
                    f"chunk={sizes} cuts the last axis of {shape}, which may be colour; pass "
                    "channel_axis=-1 if it is, or channel_axis=None"
                )
            return sizes
    return (*sizes, None)


def _numbered(regions: Any, shape: tuple[int, ...], axis: int | None) -> np.ndarray:
    """The user's labels from 0 without gaps, with axes that broadcast to the input."""
    labels = checked_array(regions, "regions")
    if labels.dtype.kind == "f" and (labels % 1).any():
        raise InputError("regions must hold whole numbers, one label for each position")
    stated = labels.shape
    if labels.ndim > len(shape) and len(labels) == 1:
        labels = labels[0]
    if axis is not None and labels.shape == shape[:axis] + shape[axis + 1 :]:
        labels = np.expand_dims(labels, axis)
    pairs = zip(labels.shape[::-1], shape[::-1], strict=False)
    if not 0 < labels.ndim <= len(shape) or any(own not in (1, full) for own, full in pairs):
        raise InputError(f"regions of shape {stated} do not broadcast to x's {shape}")
    found = np.unique(labels[labels >= 0])
    if not found.size:
        raise InputError("regions holds only negative labels, which are never masked")
    return np.where(labels >= 0, np.searchsorted(found, labels), -1)
