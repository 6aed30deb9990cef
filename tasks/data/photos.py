"""ImageNet's validation photos (Russakovsky et al. 2015), with the boxes that its annotators drew.

A box shows where the object is, and not what the network uses, so it tests only plausibility.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from tasks.data import imagenet
from tasks.data.cats_dogs import CatsDogs
from tasks.data.errors import UnreadableFileError
from tasks.data.formats.images import exif_orientation, open_picture
from tasks.data.formats.scan import upright
from tasks.data.images import ImageRecipe
from tasks.data.known_photos import Photo, Recogniser, ValidationPhotos
from tasks.data.pipeline.catalogue import Found, Item
from tasks.dataset import Dataset, Sample
from tasks.digests import digest
from tasks.ranges import Share


@dataclass(frozen=True, kw_only=True)
class Photos(ValidationPhotos):
    """Each is squeezed to a square, and its region is the union of its boxes.

    Attributes:
        largest_region: The share of a photo that its boxes may cover. Any map hits a large box.
    """

    task = "truth/photos"
    name = "ImageNet validation photos"
    plural = "samples"
    needs = "a photo whose boxes cover at most task.data.largest_region"

    largest_region: Share = 0.35

    @property
    def recipe(self) -> ImageRecipe:
        return ImageRecipe(self.size)

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        """No stock network knows a generated picture, so those come with a training split."""
        if self.synthetic is None:
            return super().load(data_dir, cache_dir)
        return CatsDogs(size=self.size, synthetic=self.synthetic).load(data_dir, cache_dir)

    def pools(self, found: Found, skipped: dict[str, str]) -> list[Iterator[Item]]:
        boxes = imagenet.read_boxes(found.root)

        def has_small_region(item: Item) -> bool:
            try:
                share = _region(item.path, boxes, self.size).mean()
            except UnreadableFileError as error:
                skipped[item.id] = error.reason
                return False
            return bool(0 < share <= self.largest_region)

        return [filter(has_small_region, pool) for pool in super().pools(found, skipped)]

    def samples(
        self, found: Found, photos: Iterable[Photo], network: Recogniser
    ) -> Iterator[Sample]:
        boxes = imagenet.read_boxes(found.root)
        for item, entry in photos:
            yield Sample(
                id=item.path.stem,  # The same in every layout.
                group=item.path.stem,
                label=item.label,
                digest=digest(entry.index.hashes, item.label),
                load=partial(entry.load, 0),
                region=_region(item.path, boxes, self.size).copy,
            )


def _region(path: Path, boxes: imagenet.Boxes, size: int) -> np.ndarray:
    """The positions of the squeezed photo whose centres lie in a box, shaped `(1, size, size)`."""
    own = boxes.get(imagenet.validation_number(path.stem))
    if not own:
        raise UnreadableFileError(path, f"has no box in {imagenet.SOLUTION}")
    # The boxes are in the pixels as they are stored, which the reader turns upright.
    with open_picture(path) as photo:
        (width, height), orientation = photo.size, exif_orientation(photo)
    centres = (np.arange(size) + 0.5) / size
    x, y, region = centres * width, centres[:, None] * height, np.zeros((size, size), bool)
    for left, top, right, bottom in own:
        if right > width or bottom > height:
            reason = f"is {width}x{height}, but has a box up to {right:g}, {bottom:g}"
            raise UnreadableFileError(path, f"{reason}; was it resized?")
        region |= (left <= x) & (x < right + 1) & (top <= y) & (y < bottom + 1)
    return upright(region, orientation)[None]
