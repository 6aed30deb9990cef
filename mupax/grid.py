"""The partition of an input into chunks: the boxes of a grid, or regions of any shape."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mupax.checks import check_budget, checked_chunk
from mupax.errors import InputError

Chunk = int | Sequence[int | None]

# Under a finer grid, a network that never saw masks recognises nothing.
AUTO_CHUNKS = 64
AUTO_CHUNKS_IN_VOLUMES = 216
# The most scores in a map of the adaptive estimator.
FINEST_CHUNKS = 2**17


class ChunkGrid:
    """Chunks over the trailing axes of an input.

    Leading axes, and axes whose size is given as `None`, stay whole. The last chunk of an axis is
    smaller when the size does not divide it. `cuts` counts the chunks along each axis.
    """

    def __init__(self, input_shape: Sequence[int], chunk: Chunk) -> None:
        self.input_shape = tuple(input_shape)
        sizes = _checked_sizes(chunk, self.input_shape)
        self.extent = self.input_shape[-len(sizes) :]
        self.chunk = tuple(
            length if size is None else min(int(size), length)
            for size, length in zip(sizes, self.extent, strict=True)
        )
        self.shape = tuple(
            math.ceil(length / size) for length, size in zip(self.extent, self.chunk, strict=True)
        )
        self.count = math.prod(self.shape)
        self.cuts = (1,) * (len(self.input_shape) - len(self.shape)) + self.shape

    def expand(self, values: np.ndarray) -> np.ndarray:
        """Spread values shaped `(..., *shape)` over their chunks, giving `(..., *extent)`."""
        # Last axis first: the later repeats then copy whole rows.
        for axis in range(-1, -len(self.shape) - 1, -1):
            values = np.repeat(values, self._lengths(axis), axis=axis)
        return values

    def pool(self, values: np.ndarray) -> np.ndarray:
        """Average values shaped `(..., *extent)` within each chunk, giving `(..., *shape)`."""
        values = np.asarray(values, dtype=np.float64)
        for axis in range(-len(self.shape), 0):
            starts = np.arange(0, self.extent[axis], self.chunk[axis])
            lengths = self._lengths(axis).reshape(-1, *[1] * (-axis - 1))
            values = np.add.reduceat(values, starts, axis=axis) / lengths
        return values

    def labels(self) -> np.ndarray:
        """The number of the chunk at each position, from 0, shaped `extent`."""
        check_budget(chunks=self.count)
        return self.expand(np.arange(self.count).reshape(self.shape))

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """As `expand`, but linear between the chunks' centres, and flat beyond the outer ones."""
        for axis in range(-1, -len(self.shape) - 1, -1):
            lengths = self._lengths(axis)
            centres = np.cumsum(lengths) - (lengths + 1) / 2
            places = np.interp(np.arange(self.extent[axis]), centres, np.arange(len(centres)))
            before = np.floor(places).astype(int)
            share = (places - before).astype(values.dtype).reshape(-1, *[1] * (-axis - 1))
            low, high = values.take(before, axis), values.take(before + 1, axis, mode="clip")
            values = low + share * (high - low)
        return values

    def _lengths(self, axis: int) -> np.ndarray:
        starts = np.arange(0, self.extent[axis], self.chunk[axis])
        return np.diff(starts, append=self.extent[axis])


class RegionGrid:
    """Chunks of any shape, with the methods of a `ChunkGrid`.

    `labels` broadcasts to the input. It numbers the regions from 0 without gaps, and holds -1 at
    the positions that are never masked.
    """

    chunk: tuple[int, ...] = ()

    def __init__(self, input_shape: Sequence[int], labels: np.ndarray) -> None:
        self.input_shape = tuple(input_shape)
        self.extent = self.input_shape[-labels.ndim :]
        self.regions = labels
        self.count = int(labels.max()) + 1
        self.shape = (self.count,)
        self.cuts = (1,) * (len(self.input_shape) - labels.ndim) + labels.shape

    def expand(self, values: np.ndarray) -> np.ndarray:
        """Positions that are never masked get the lowest value."""
        padded = np.concatenate([values, values.min(axis=-1, keepdims=True)], axis=-1)
        return padded[..., self.labels()]

    interpolate = expand

    def pool(self, values: np.ndarray) -> np.ndarray:
        bins = self.labels().ravel() + 1
        sums = [np.bincount(bins, row)[1:] for row in np.reshape(values, (-1, bins.size))]
        leading = np.shape(values)[: -len(self.extent)]
        return (np.array(sums) / np.bincount(bins)[1:]).reshape(*leading, self.count)

    def labels(self) -> np.ndarray:
        return np.broadcast_to(self.regions, self.extent)


Grid = ChunkGrid | RegionGrid


def auto_chunk(
    shape: Sequence[int], channel_axis: int | None = None, count: int | None = None
) -> tuple[int | None, ...]:
    """About `count` near-cubic chunks: by default 64 for a signal or an image, and else 216."""
    lengths = sorted(n for axis, n in enumerate(shape) if axis != channel_axis and n > 1)
    count = count or (AUTO_CHUNKS if len(lengths) <= 2 else AUTO_CHUNKS_IN_VOLUMES)
    side = 1
    while lengths:
        side = math.ceil((math.prod(lengths) / count) ** (1 / len(lengths)) - 1e-9)
        if lengths.pop(0) >= side:  # A shorter axis stays whole, and the others share its cuts.
            break
    return tuple(None if axis == channel_axis else side for axis in range(len(shape)))


def finest_chunk(shape: Sequence[int], channel_axis: int | None) -> tuple[int, ...]:
    """Single positions, or if those are too many, the smallest chunks that are not."""
    single = [length if axis == channel_axis else 1 for axis, length in enumerate(shape)]
    return grown_chunk(shape, single, FINEST_CHUNKS)


def grown_chunk(shape: Sequence[int], chunk: Sequence[int], most: int) -> tuple[int, ...]:
    """The chunk, grown along the most-cut axis until there are at most so many."""
    sizes = np.array(chunk)
    while (cuts := -(-np.array(shape) // sizes)).prod() > most:
        sizes[cuts.argmax()] += 1
    return tuple(sizes.tolist())


def _checked_sizes(chunk: Any, shape: tuple[int, ...]) -> tuple[int | None, ...]:
    if isinstance(chunk, Integral) and len(shape) > 1:
        raise InputError(
            f"chunk={chunk} is ambiguous for an input of shape {shape}: give one size for "
            f"each trailing axis to cut, such as ({chunk},) or ({chunk}, {chunk})"
        )
    sizes = checked_chunk(chunk)
    if len(sizes) > len(shape):
        raise InputError(
            f"chunk {sizes} has {len(sizes)} entries, but the input of shape {shape} has only "
            f"{len(shape)} axes"
        )
    return sizes
