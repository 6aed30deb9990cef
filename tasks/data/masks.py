"""Read a mask of the truly relevant positions, turned and resized as its input is.

A mask marks all but 0; in colours or a palette all but black, or else all but the first colour; of
probabilities, 0.5 and above; with transparency, what is opaque; in a JPEG, what is over half as
bright as its brightest pixel.

It is turned by its own EXIF tag or affine. Two kinds take their input's orientation instead: a
volume with no affine or the identity, and a picture that fits its photo only as the photo is
stored. Resized, it marks the positions that it fills at least half, or if there are none, those
that it fills most. No digest covers a mask, so a corrected one trains and explains nothing again.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from nibabel import apply_orientation
from PIL import Image, ImageOps

from mupax import InputError
from tasks.data.errors import UnreadableFileError
from tasks.data.formats.images import (
    exif_orientation,
    image_size,
    load_pixels,
    open_image_scan,
    open_picture,
)
from tasks.data.formats.kinds import files_of, find_items
from tasks.data.formats.scan import upright
from tasks.data.formats.volumes import open_volume, resample
from tasks.data.listing import files_under, folded, relative_id
from tasks.data.pipeline.cache import Entry, Recipe
from tasks.data.pipeline.catalogue import Catalogue, Item, Regions
from tasks.digests import bytes_digest
from tasks.progress import track

# Labels are whole numbers, and probabilities are cut in the middle.
_LEAST = 0.5
_ENDINGS = ("", "_mask", "-mask", "_seg", "_segmentation")


@dataclass(frozen=True)
class MaskRecipe(Recipe):
    """Gives 255 inside the region and 0 outside, shaped `(1, *size)`.

    Attributes:
        size: Of an image or of a volume, as the model gets it.
        labels: The values that count. By default, all but 0.
        content: The hash of the file that is `masked`, on whose size and orientation this depends.
    """

    size: tuple[int, ...]
    labels: tuple[int, ...] | None = None
    content: str = ""
    masked: Path = field(default=Path(), repr=False)

    def __call__(self, path: Path) -> Iterator[np.ndarray]:
        if len(self.size) == 2:
            inside = Image.fromarray(self._of_image(path).astype(np.float32))
            share = np.asarray(inside.resize(self.size[::-1], Image.Resampling.BILINEAR))
        else:
            share = resample(self._of_volume(path).astype(np.float32), self.size)
        # A lesion that fills half of no position still marks those that it fills most.
        region = (share >= min(0.5, share.max())) & (share > 0)
        yield region[None].astype(np.uint8) * 255

    def regions(self, items: list[Item], inputs: dict[Path, Entry], cache_dir: Path) -> Regions:
        """Read the items' masks. `inputs` has each item's own cached file."""
        regions = Regions()
        useless = {
            bytes_digest(bytes([0]) * math.prod(self.size)): "has an empty mask",
            bytes_digest(bytes([255]) * math.prod(self.size)): "has a mask that covers all of it",
        }
        for item in track(items, "Reading masks", len(items)):
            if item.mask is None:
                regions.absent[item.id] = "has no mask"
                continue
            own = replace(self, content=inputs[item.path].content, masked=item.path)
            try:
                entry = Entry(item.mask, own, cache_dir)
                if reason := useless.get(entry.index.hashes[0]):
                    regions.absent[item.id] = reason
                else:
                    regions.entries[item.id] = entry
            except UnreadableFileError as error:
                regions.faulty[item.id] = f"its mask {item.mask.name} {error.reason}"
        return regions

    def _of_image(self, path: Path) -> np.ndarray:
        inside = self._chosen(_image_values(path, by_number=self.labels is not None))
        width, height = image_size(self.masked)
        if inside.shape == (width, height) != (height, width) and not open_image_scan(self.masked):
            # Drawn by a tool that showed the photo on its side, as it is stored.
            with open_picture(self.masked) as photo:
                inside = upright(inside, exif_orientation(photo))
        _refuse_other_size(path, inside.shape[::-1], (width, height))
        return inside

    def _of_volume(self, path: Path) -> np.ndarray:
        (mask, orientation), (scan, of_scan) = open_volume(path), open_volume(self.masked)
        # Scripts save a mask on the scan's own grid, with no affine or with the identity.
        is_bare = not mask.oriented or np.array_equal(mask.affine, np.eye(4))
        if is_bare and mask.shape == scan.shape:
            orientation = of_scan
        inside = apply_orientation(self._chosen(mask.load()), orientation)
        wanted = apply_orientation(np.broadcast_to(False, scan.shape), of_scan).shape
        _refuse_other_size(path, inside.shape, wanted)
        return inside

    def _chosen(self, values: np.ndarray) -> np.ndarray:
        return values >= _LEAST if self.labels is None else np.isin(np.rint(values), self.labels)


def with_masks(catalogue: Catalogue, folder: Path, recipe: MaskRecipe) -> Catalogue:
    """Give each item the mask at the same path within `folder`, in any case and format."""
    masks = {relative_id(path, folder): path for path in find_items(folder, catalogue.modality)}
    by_name, by_stem = {folded(id_): path for id_, path in masks.items()}, defaultdict(list)
    for id_, path in masks.items():
        by_stem[_stem(id_, path)].append(path)
    items = []
    for item in catalogue.items:
        stem, name = _stem(item.id, item.path), folded(item.id)
        stems = (name, *(stem + ending for ending in _ENDINGS))
        exact = masks.get(item.id) or by_name.get(name)
        found = [exact] if exact else next(filter(None, map(by_stem.get, stems)), [])
        if len(found) > 1:
            raise InputError(f"{item.id} has two masks, {found[0]} and {found[1]}; remove one")
        items.append(replace(item, mask=found[0] if found else None))
    used = {file for item in items if item.mask for file in files_of(item.mask)}
    if not used:
        raise InputError(
            f"task.data.masks: {folder} has no mask for any file. It must mirror the data's "
            f"folders: the mask of {items[0].id} would be {folder / items[0].id}, in any format"
        )
    return replace(
        catalogue,
        items=items,
        read_masks=recipe.regions,
        consulted=[*catalogue.consulted, *used],
        left_out=catalogue.left_out | dict.fromkeys(files_under(folder), "is the mask of no file"),
    )


def _stem(id_: str, path: Path) -> str:
    """Without the suffix, of which a DICOM series and some DICOM files have none."""
    name = folded(id_).removesuffix(".gz")
    suffix = Path(name).suffix
    return name if path.is_dir() or suffix[1:].isdigit() else name.removesuffix(suffix)


def _image_values(path: Path, by_number: bool) -> np.ndarray:
    """Upright `(y, x)`, with 0 for the background."""
    if scan := open_image_scan(path):
        values, opacity = load_pixels(scan)
        return (opacity > 0)[..., 0] if opacity.min() == 0 else values.max(axis=2)
    with open_picture(path) as stored:
        image = ImageOps.exif_transpose(stored)
        colours = np.asarray(image.convert("RGBA"))
    brightness, opacity = colours[..., :3].max(axis=2), colours[..., 3]
    if image.mode == "P" and by_number:
        return np.asarray(image)
    if opacity.min() == 0 and not by_number:
        return opacity
    # Optimisers reorder a palette, so the first colour is the background only if none is black.
    if image.mode == "P" and brightness.min() > 0:
        return np.asarray(image)
    if stored.format == "JPEG" and not by_number:
        return brightness > brightness.max() // 2  # Compression leaves specks around each edge.
    return brightness


def _refuse_other_size(path: Path, size: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if size != wanted:
        sizes = ["x".join(map(str, sides)) for sides in (size, wanted)]
        raise UnreadableFileError(path, f"is {sizes[0]}, but its input is {sizes[1]}")
