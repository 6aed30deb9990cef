"""The data source: a folder of files without labels, and perhaps their outlines."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
from PIL import Image

from mupax.errors import InputError
from tasks.data.errors import UnreadableFileError
from tasks.data.formats.images import image_size
from tasks.data.formats.kinds import inputs_in
from tasks.data.listing import relative_id
from tasks.data.masks import MaskRecipe, with_masks
from tasks.data.pipeline.catalogue import Catalogue, Item
from tasks.digests import digest

MODALITIES = ("image", "volume", "audio")
ONLY_THESE = (
    "compare takes images, volumes and sounds; for texts, tables and arrays, use mupax explain"
)


@dataclass(frozen=True)
class UnlabelledFolder:
    """`masks` is the folder of outlines, and `mask_labels` the values in them that count."""

    folder: str
    masks: str | None = None
    mask_labels: list[int] | None = None

    synthetic: ClassVar[None] = None

    def locate(self, _data_dir: Path) -> None:
        for folder in filter(None, (self.folder, self.masks)):
            if not Path(folder).is_dir():
                raise InputError(f"{folder} is not a folder")

    def files(self, written: Collection[Path]) -> dict[Path, str]:
        """Each with its modality, less the outlines and what the command has `written`."""
        others = [path.resolve() for path in (*written, *map(Path, filter(None, [self.masks])))]
        found = {
            path: modality
            for path, modality in inputs_in(Path(self.folder)).items()
            if modality in MODALITIES and not any(map(path.resolve().is_relative_to, others))
        }
        if not found:
            raise InputError(f"{self.folder} holds nothing to compare methods on: {ONLY_THESE}")
        return found

    def items(self, files: dict[Path, str], modality: str) -> list[Item]:
        """Shuffled by name, so that a limit draws on all subfolders, and a higher one only adds.

        Those with an outline come first.
        """
        items = [
            Item(relative_id(path, Path(self.folder)), path, None, "")
            for path in files
            if files[path] == modality
        ]
        if self.masks:
            if modality == "audio":
                raise InputError("--outlines is for images and volumes, and not for sounds")
            recipe = MaskRecipe(())  # Only the pairing by name is wanted here.
            catalogue = Catalogue(modality, (), items, recipe)
            try:
                items = with_masks(catalogue, Path(self.masks), recipe).items
            except InputError as error:
                raise InputError(str(error).replace("task.data.masks", "--outlines")) from error
        return sorted(items, key=lambda item: (item.mask is None, digest(item.id)))

    def outline(
        self, item: Item, shape: tuple[int, ...], crop: Callable[[Image.Image], np.ndarray] | None
    ) -> np.ndarray:
        """Booleans shaped `(1, *shape)`, through the same `crop` as the file, or else resized."""
        if item.mask is None:
            raise InputError("there is none of that name")
        size = image_size(item.path)[::-1] if crop else shape
        labels = None if self.mask_labels is None else tuple(self.mask_labels)
        (levels,) = MaskRecipe(size, labels, masked=item.path)(item.mask)
        inside = crop(Image.fromarray(levels[0]).convert("RGB"))[:1] >= 0.5 if crop else levels > 0
        if inside.all() or not inside.any():
            extent = "all" if inside.any() else "nothing"
            raise UnreadableFileError(item.mask, f"marks {extent} of what the model sees")
        return inside


def modality_for(files: dict[Path, str], wanted: str | None) -> str:
    """The one that the model takes, if that is known, and otherwise the commonest."""
    held = Counter(files.values())
    if wanted not in (None, *MODALITIES):
        raise InputError(f"the model takes {wanted}, but {ONLY_THESE}")
    if wanted not in (None, *held):
        raise InputError(f"the model takes {wanted} data, but the files hold {' and '.join(held)}")
    return wanted or held.most_common(1)[0][0]
