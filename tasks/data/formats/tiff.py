"""Scientific TIFFs, through tifffile: deep, inverted, planar, multi-channel or stacked."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tasks.data.errors import UnreadableFileError, reading
from tasks.data.formats.scan import Scan, upright

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2
_ALPHA = (1, 2)


def open_tiff(path: Path) -> Scan | None:
    """None for one ordinary picture, which Pillow reads."""
    with _open(path) as (page, parts):
        axes, shape = "I" + parts[0].axes, (len(parts), *parts[0].shape)
        colour = [n for n, axis in enumerate(axes) if axis in "CS" and shape[n] > 1]
        depth = [n for n, axis in enumerate(axes) if axis not in "CSYX" and shape[n] > 1]
        channels = math.prod(shape[n] for n in colour)
        alpha = channels in (2, 4) and any(extra in _ALPHA for extra in page.extrasamples)
        one_page = not depth and channels == page.samplesperpixel
        if one_page and _is_ordinary(page, alpha):
            return None
        if parts[0].dtype.kind not in "biuf":
            raise UnreadableFileError(path, "has complex values")
        orientation = int(page.tags.valueof("Orientation", 1))
        photometric, bits = page.photometric, page.bitspersample
    order = [axes.index("Y"), axes.index("X"), *depth, *colour]
    height, width = upright(np.broadcast_to(0, [shape[n] for n in order[:2]]), orientation).shape
    size = (width, height, *(shape[n] for n in depth))
    if photometric > _RGB and depth:
        # The numbers in a palette's place are not intensities.
        channels = 3

    def load() -> np.ndarray:
        with _open(path) as (_, parts):
            if any(None in part.pages for part in parts):
                raise ValueError("some of its pages are missing")
            values = np.stack([part.asarray(maxworkers=1) for part in parts]).reshape(shape)
        values = np.moveaxis(values, order, range(len(order)))
        values = values.reshape([shape[n] for n in order[: len(size)]] + [-1] * (channels > 1))
        values = values.astype(np.uint8) * 255 if values.dtype == bool else values
        return upright(values, orientation).swapaxes(0, 1)

    inverted = photometric == _WHITE_IS_ZERO
    stated = bits if bits in range(9, 16) else None
    return Scan(path, size, load, channels, inverted=inverted, alpha=alpha, bits=stated)


def _is_ordinary(page: Any, alpha: bool) -> bool:
    if page.photometric > _RGB:
        return True
    plain = page.photometric == _RGB or page.samplesperpixel == 1 + alpha
    return plain and page.dtype in (np.uint8, bool)


@contextmanager
def _open(path: Path) -> Iterator[tuple[Any, list[Any]]]:
    """The first page, and the series that make up the picture or stack, without thumbnails."""
    # Of a stack that is cut short, tifffile gives the pages that it finds, and only logs the rest.
    errors: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage():
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        # OME metadata can name other files, which the cache would know nothing of.
        with (
            reading(path, "an image"),
            path.open("rb") as raw,
            tifffile.TiffFile(raw, _multifile=False) as file,
        ):
            first = file.series[0]
            parts = [part for part in file.series if part.shape == first.shape]
            if errors:
                raise ValueError("damaged or cut short")
            yield first.keyframe, parts
    finally:
        logger.removeFilter(note)
