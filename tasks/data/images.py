"""How a data set's images become samples."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from tasks.data.errors import UnreadableFileError
from tasks.data.formats.images import Ranges, load_pixels, open_image_scan, read_image, read_levels
from tasks.data.formats.levels import FULL_RANGES, extremes, number_kind, usual_range
from tasks.data.pipeline.cache import VERSION, Recipe, remembered
from tasks.digests import digest
from tasks.progress import notify

_DARK = 1 / 16


@dataclass(frozen=True)
class ImageRecipe(Recipe):
    """Squeezed to a square. `ranges` stands in for a window where a file states none."""

    size: int
    grey: bool = False
    window: tuple[float, float] | None = None
    ranges: Ranges = field(default_factory=dict)

    def __call__(self, path: Path) -> Iterator[np.ndarray]:
        yield read_levels(path, self.size, self.grey, self.window, self.ranges)

    def fitted(self, contents: dict[Path, str], cache_dir: Path) -> Recipe:
        """All images get one range, so that a dark one stays darker than the rest."""
        if self.window is not None:
            return self
        note = cache_dir / "ranges" / digest(VERSION, sorted(contents.values()))
        ranges = {}
        for kind, pairs in sorted(remembered(note, lambda: _unstated_extremes(contents)).items()):
            lows, highs = zip(*pairs, strict=True)
            black, white = ranges[kind] = list(usual_range(kind, min(lows), max(highs)))
            dark = sum(high - black < _DARK * (white - black) for high in highs)
            if dark or (black, white) != FULL_RANGES[kind]:
                loss = f", which leaves {dark:,} nearly black" if dark else ""
                notify(
                    f"{len(highs):,} images do not state their range, and are all read with "
                    f"{black:g} to {white:g}{loss}. Set task.data.window to choose another."
                )
        return replace(self, ranges=ranges)

    @property
    def axes(self) -> dict[str, Any]:
        if self.window:
            return {"window": list(self.window)}
        return {"ranges": self.ranges} if self.ranges else {}


@dataclass(frozen=True)
class TileRecipe(Recipe):
    """The largest square in the middle: a network knows a squeezed photo less well."""

    size: int

    def __call__(self, path: Path) -> Iterator[np.ndarray]:
        photo = Image.fromarray(np.rint(read_image(path) * 255).astype(np.uint8).transpose(1, 2, 0))
        tile = ImageOps.fit(photo, (self.size, self.size), Image.Resampling.BICUBIC)
        yield np.asarray(tile).transpose(2, 0, 1)


def _unstated_extremes(paths: Iterable[Path]) -> dict[str, list[list[float]]]:
    """By the kind of number, for each file whose header does not give its range."""
    found = defaultdict(list)
    for path in paths:
        # Preprocessing meets the same error, and reports it.
        with suppress(UnreadableFileError):
            if (scan := open_image_scan(path)) and not scan.bits:
                values, _ = load_pixels(scan)
                if values.dtype != np.uint8:
                    ends = [*map(float, extremes(values, path))]
                    found[number_kind(values)].append(ends)
    return found
