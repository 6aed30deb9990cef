"""What the decoders of scientific and medical formats all hand back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tasks.data.errors import UnreadableFileError, refuse_beyond_limit

# DICOM and ITK count towards the patient's left and back, NIfTI towards the right and front.
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
# The EXIF orientations that swap a picture's sides.
QUARTER_TURNS = (5, 6, 7, 8)


@dataclass(frozen=True, eq=False)
class Scan:
    """An image or a volume of which only the header has been read.

    Attributes:
        shape: `(x, y)` or `(x, y, z)`, as stored.
        load: Decodes the values, in the file's units. Several channels make one more axis.
        affine: From indices to RAS millimetres.
        oriented: Whether the file states the affine, or it is only the format's default.
        inverted: The lowest value is white.
        alpha: The last channel is opacity.
        bits: How many bits the values use, where the header says that it is not all of them.
        header: A NIfTI file's own, to pass on to maps that are written for it.
    """

    path: Path
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    channels: int = 1
    affine: np.ndarray = field(default_factory=lambda: np.eye(4))
    oriented: bool = False
    inverted: bool = False
    alpha: bool = False
    bits: int | None = None
    header: Any = None

    def __post_init__(self) -> None:
        if len(self.shape) < 2 or min(self.shape) < 1:
            raise UnreadableFileError(self.path, f"has shape {self.shape}, which is not a volume")
        if len(self.shape) > 3:
            reason = f"is a 4D series of shape {self.shape}, not one volume"
            raise UnreadableFileError(self.path, reason)
        unit = "voxels" if len(self.shape) == 3 else "pixels"
        refuse_beyond_limit(self.path, math.prod(self.shape), unit)
        refuse_beyond_limit(self.path, math.prod(self.shape) * self.channels, "voxels")


def without_spare_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Many writers give one volume a time axis of length 1."""
    shape = tuple(map(int, shape))
    return shape[:3] if math.prod(shape[3:]) == 1 else shape


def upright(values: np.ndarray, orientation: int) -> np.ndarray:
    """Undo an EXIF orientation in an array whose first axes are y and x."""
    if orientation in QUARTER_TURNS:
        values = values.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    along = -1 if orientation in (2, 3, 6, 7) else 1
    return values[::down, ::along]
