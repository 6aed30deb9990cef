"""What a picture shows: one input, and one map of it for each method."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mupax.checks import check_choice
from mupax.errors import InputError
from mupax.grid import Grid, RegionGrid

# The numbers of axes, without the channels, that each kind can have. An array has any number.
AXES = {
    "image": (2,),
    "volume": (3,),
    "audio": (1, 2),
    "text": (1,),
    "table": (1,),
    "signal": (1, 2),
}
KINDS = ("auto", *AXES, "array")
DIRECTIONS = ("LR", "PA", "IS")
# So few numbers, with a score each, are more likely a row of a table than a signal.
LONGEST_ROW = 32
# To stand out, an effect must pass this many standard errors, and this share of the largest.
STANDARD_ERRORS, SHARE_OF_LARGEST = 2, 1 / 3


@dataclass(frozen=True, eq=False)
class InputView:
    """An input, with what is known about its axes.

    Attributes:
        kind: One of `KINDS`. `auto` and `array` go by the number of axes.
        names: For each position, its word or its column's name.
        cells: For each column of a table, its value as text.
        orientation: Where each axis of a volume points, such as `"RAS"` or `"LPS"`.
        spacing: A voxel's size along each axis.
        seconds: The length of a sound, which begins at `start`.
        hertz: The frequency of each row of a spectrogram.
        uncropped: The photo, shaped `(y, x, colour)`, of which the model saw the part `crop`:
            top, bottom, left and right, as shares of its sides.
    """

    values: np.ndarray
    kind: str = "auto"
    channel_axis: int | None = None
    names: Sequence[str] | None = None
    cells: Sequence[str] | None = None
    orientation: str | None = None
    spacing: Sequence[float] | None = None
    seconds: float | None = None
    hertz: Sequence[float] | None = None
    start: float = 0.0
    uncropped: np.ndarray | None = None
    crop: Sequence[float] = (0, 1, 0, 1)

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, KINDS)
        axes = range(-self.values.ndim, self.values.ndim)
        if self.channel_axis is not None and self.channel_axis not in axes:
            raise InputError(f"channel_axis={self.channel_axis} is no axis of {self.values.shape}")
        shape = self.shape
        if self.kind in AXES and len(shape) not in AXES[self.kind]:
            raise InputError(f"an input of shape {shape} cannot be drawn as kind={self.kind!r}")
        lengths = {"names": shape[0], "cells": shape[0], "hertz": shape[0], "spacing": len(shape)}
        for name, length in lengths.items():
            if (given := getattr(self, name)) is not None and len(given) != length:
                raise InputError(
                    f"{name} needs {length} entries for shape {shape}, got {len(given)}"
                )
        for name in ("spacing", "seconds"):
            if (given := getattr(self, name)) is not None and not np.all(np.greater(given, 0)):
                raise InputError(f"{name} must be positive, got {given}")
        if (letters := self.orientation) is not None and not (
            len(letters) == 3 and all(set(pair) & set(letters) for pair in DIRECTIONS)
        ):
            raise InputError(f"orientation must be three letters such as 'RAS', got {letters!r}")

    @property
    def channels(self) -> np.ndarray:
        """The values as `(*shape, channels)`."""
        if self.channel_axis is None:
            return self.values[..., None]
        return np.moveaxis(self.values, self.channel_axis, -1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a map."""
        return self.channels.shape[:-1]


@dataclass(frozen=True, eq=False)
class Map:
    """One method's answer. Its arrays have the input's shape, without the channel axis.

    Attributes:
        kept: The part to mark, as booleans or weights: the best `keep`, or what stands out.
        regions: Integer labels, whose borders are drawn. Negative ones have no score.
        doubts: Sentences to print under the picture.
        scale: What the values are called.
        neutral: The value of a position that has no effect, or None if that is not known.
    """

    values: np.ndarray
    label: str = ""
    stderr: np.ndarray | None = None
    kept: np.ndarray | None = None
    keep: float | None = None
    regions: np.ndarray | None = None
    doubts: Sequence[str] = ()
    scale: str = "score"
    neutral: float | None = 0.0

    @property
    def scored(self) -> np.ndarray:
        """True where the method gave a score."""
        return np.ones(self.values.shape, bool) if self.regions is None else self.regions >= 0

    @property
    def margin(self) -> np.ndarray:
        """Half the width of the 95% interval, or 0 where there is none."""
        if self.stderr is None:
            return np.zeros(self.values.shape)
        return np.where(np.isfinite(self.stderr), 1.96 * self.stderr, 0)

    @property
    def kept_label(self) -> str:
        if self.keep is not None:
            return f"Best {self.keep:.0%}"
        return "What stands out" if np.any(self.kept) else "Nothing stands out"

    def kept_note(self, how: str) -> str:
        return f"{self.kept_label} is {how}" if np.any(self.kept) else self.kept_label


def standing_out(effects: np.ndarray, stderr: np.ndarray | float = 0.0) -> np.ndarray:
    return effects > np.maximum(STANDARD_ERRORS * stderr, SHARE_OF_LARGEST * effects.max(initial=0))


def laid_out(
    x: np.ndarray,
    channel_axis: int | None,
    grid: Grid,
    by_chunk: Map,
    facts: dict[str, Any],
    known: dict[str, Any],
) -> tuple[InputView, Map]:
    """From a value for each chunk to one for each position, or for each word or column.

    `facts` has the input's `kind`, `names` and `cells`. The user's `known` fields take their place.
    """
    options = {one.name for one in fields(InputView)} - {"values", "channel_axis"}
    if unknown := sorted(set(known) - options):
        raise InputError(f"plot has no option {unknown[0]}; it has {', '.join(sorted(options))}")
    if facts["kind"] == "signal" and grid.count == max(x.shape) == x.size <= LONGEST_ROW:
        facts = facts | {"kind": "signal" if known.get("seconds") else "table"}
    facts = facts | known
    if facts["kind"] in ("table", "text"):
        return _listed(x, grid, by_chunk, **facts)
    # Channels with scores of their own are an axis like any other, unless they are colours.
    is_cut = channel_axis is not None and grid.cuts[channel_axis] > 1
    if is_cut and (x.ndim == 2 or x.shape[channel_axis or 0] != 3):
        channel_axis, facts["kind"] = None, "signal" if x.ndim == 2 else "array"
    view = InputView(x, channel_axis=channel_axis)
    shape = view.shape
    if len(shape) not in AXES.get(facts["kind"], ()):
        shape = tuple(length for length in shape if length > 1) or (1,)

    def per_position(values: np.ndarray, over_channels: Any = np.mean) -> np.ndarray:
        spread = np.broadcast_to(values, x.shape)
        return (spread if channel_axis is None else over_channels(spread, channel_axis)).reshape(
            shape
        )

    def smooth(values: np.ndarray) -> np.ndarray:
        return per_position(grid.interpolate(np.where(np.isfinite(values), values, np.nan)))

    assert by_chunk.kept is not None
    drawn = replace(
        by_chunk,
        values=smooth(by_chunk.values.astype(np.float32)),
        stderr=None if by_chunk.stderr is None else smooth(by_chunk.stderr.astype(np.float32)),
        kept=per_position(grid.expand(by_chunk.kept), np.max),
        regions=per_position(grid.regions, np.max) if isinstance(grid, RegionGrid) else None,
    )
    facts |= {"names": known.get("names"), "cells": known.get("cells")}
    return InputView(view.channels.reshape(*shape, -1), channel_axis=-1, **facts), drawn


def _listed(
    x: np.ndarray, grid: Grid, by_chunk: Map, kind: str, names: Any, cells: Any, **known: Any
) -> tuple[InputView, Map]:
    """One entry for each score: a word of several tokens, or a group of columns, is drawn once."""
    labels, values = np.broadcast_to(grid.labels(), x.shape).ravel(), x.ravel()
    numbers, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
    order = np.argsort(firsts)
    numbers, firsts, sizes = (one[order][numbers[order] >= 0] for one in (numbers, firsts, sizes))
    if names is not None and len(names) != grid.count:
        raise InputError(f"names must hold one for each of the {grid.count} scores")
    if names is not None:
        names = [names[number] for number in numbers]
    elif kind == "text":
        names = [" ".join(map(str, values[labels == number])) for number in numbers]
    else:
        names = [f"{'column' if sizes.max() == 1 else 'group'} {number}" for number in numbers]
    if cells is not None or sizes.max() > 1:
        each = [f"{value:.4g}" for value in values] if cells is None else cells
        cells = [each[at] if size == 1 else "" for at, size in zip(firsts, sizes, strict=True)]
    held = {name: getattr(by_chunk, name) for name in ("values", "stderr", "kept")}
    arrays = {name: one.ravel()[numbers] for name, one in held.items() if one is not None}
    return InputView(values[firsts], kind, names=names, cells=cells, **known), replace(
        by_chunk, **arrays
    )
