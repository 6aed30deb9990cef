"""The partition of an input into hyper-rectangular chunks."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mupax.errors import InputError

Chunk = int | Sequence[int | None]


class ChunkGrid:
    """Chunks over the trailing axes of an input.

    Leading axes, and axes whose size is given as `None`, stay whole. The last chunk of an axis is
    smaller when the size does not divide it.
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
        return self.expand(np.arange(self.count).reshape(self.shape))

    def _lengths(self, axis: int) -> np.ndarray:
        starts = np.arange(0, self.extent[axis], self.chunk[axis])
        return np.diff(starts, append=self.extent[axis])


def _checked_sizes(chunk: Any, shape: tuple[int, ...]) -> tuple[int | None, ...]:
    if isinstance(chunk, Integral):
        if len(shape) > 1:
            raise InputError(
                f"chunk={chunk} is ambiguous for an input of shape {shape}: give one size for "
                f"each trailing axis to cut, such as ({chunk},) or ({chunk}, {chunk})"
            )
        chunk = (chunk,)
    sizes = tuple(chunk) if isinstance(chunk, Iterable) else ()
    if not sizes or not all(size is None or _is_positive_integer(size) for size in sizes):
        raise InputError(f"chunk must hold positive integers or None, got {chunk!r}")
    if len(sizes) > len(shape):
        raise InputError(
            f"chunk {sizes} has {len(sizes)} entries, but the input of shape {shape} has only "
            f"{len(shape)} axes"
        )
    return sizes


def _is_positive_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0
