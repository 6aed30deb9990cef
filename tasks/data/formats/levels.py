"""From a file's values to [0, 1], and from there to the unsigned levels that the cache holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tasks.data.errors import UnreadableFileError

# Detectors and cameras have these depths, and all save them in 16-bit files.
DEPTHS = (8, 10, 12, 14, 16)
FULL_RANGES = {"integer": (0.0, 65535.0), "float": (0.0, 1.0)}


def number_kind(values: np.ndarray) -> str:
    return "float" if values.dtype.kind == "f" else "integer"


def extremes(values: np.ndarray, path: Path) -> tuple[Any, Any]:
    """The lowest and highest of the finite values."""
    low, high = values.min(), values.max()
    if np.isfinite(low) and np.isfinite(high):
        return low, high
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        raise UnreadableFileError(path, f"has nothing but {values.size:,} NaN or infinite values")
    return finite.min(), finite.max()


def usual_range(kind: str, low: float, high: float) -> tuple[float, float]:
    """The least depth that holds these integers, or 0 to 1 if that holds these floats."""
    whites = [2.0**depth - 1 for depth in DEPTHS] if kind == "integer" else [1.0]
    return next(((0.0, white) for white in whites if low >= 0 and high <= white), (low, high))


def to_unit_range(values: np.ndarray, window: Sequence[float], inverted: bool) -> np.ndarray:
    """Float32 in [0, 1]. NaN, with which SPM and others fill the background, becomes 0."""
    low, high = window
    with np.errstate(invalid="ignore"):
        scaled = np.clip((values.astype(np.float32, copy=False) - low) / (high - low or 1), 0, 1)
    return np.nan_to_num(1 - scaled if inverted else scaled, copy=False)


def to_levels(values: np.ndarray) -> np.ndarray:
    """16 bits. Since 65535 = 255 * 257, values that came from 8 bits lose nothing."""
    return np.rint(np.clip(values, 0, 1) * 65535).astype(np.uint16)


def from_levels(levels: np.ndarray) -> np.ndarray:
    return np.divide(levels, np.iinfo(levels.dtype).max, dtype=np.float32, order="C")
