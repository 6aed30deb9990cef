"""A user's own images, tracks or volumes, with a folder per class."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from mupax import InputError
from tasks.data.audio import AudioRecipe
from tasks.data.errors import check_size
from tasks.data.images import ImageRecipe
from tasks.data.listing import portable, subfolders
from tasks.data.masks import MaskRecipe, with_masks
from tasks.data.pipeline.cache import Recipe
from tasks.data.pipeline.catalogue import Catalogue, Found
from tasks.data.pipeline.class_folders import list_classes
from tasks.data.pipeline.source import Source
from tasks.data.volumes import VolumeRecipe
from tasks.ranges import Count, Whole, Window


@dataclass(frozen=True, kw_only=True)
class ClassFolders(Source):
    """Classes are the folders' names, in sorted order unless `class_names` gives another.

    Attributes:
        folder: Absolute, or relative to `data_dir`.
        name: What tables call the data set. By default, the folder's name.
        size: An image's side (128 by default), or a volume's three sizes (64 each by default).
        grey: Give images one channel instead of three.
        window: The values that become 0 and 1. By default, each volume's own extremes, and for
            images of more than 8 bits one range that holds them all.
        masks: A folder that mirrors `folder`, with a mask of each input's truly relevant part.
            Absolute, or within `folder` or `data_dir`.
        mask_labels: The values in a mask that count. By default, all but 0.
    """

    task = "folders"
    title = "Your own data"
    advice = "Set task.data.folder to a folder that has one folder per class."

    modality: Literal["image", "audio", "volume"] = "image"
    folder: str | Path = "."
    name: str | None = None
    size: Count | tuple[Count, ...] | None = None
    grey: bool = False
    window: Window | None = None
    masks: str | Path | None = None
    mask_labels: Annotated[tuple[Whole, ...], Field(min_length=1)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._recipe()
        if self.masks is not None and self.modality == "audio":
            raise InputError(
                "task.data.masks must be null for audio, since tracks are cut into clips. "
                "To use masks, save the spectrograms as images"
            )

    @property
    def has_regions(self) -> bool:
        return self.masks is not None

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        root = self._root(data_dir)
        if root.is_dir():
            name = portable(self.name or root.resolve().name)
            yield Found(name, "own", root, self._masks_folder(root, data_dir))

    def missing_message(self, data_dir: Path) -> str:
        return f"{self._root(data_dir)} is not a folder of real data. {self.advice}"

    def catalogue(self, found: Found) -> Catalogue:
        named = self.class_names is not None
        catalogue = list_classes(found.root, self.modality, self._recipe(), found.masks, named)
        if found.masks is None:
            return catalogue
        return with_masks(catalogue, found.masks, MaskRecipe(self._sizes(), self.mask_labels))

    def _root(self, data_dir: Path) -> Path:
        return data_dir / Path(self.folder).expanduser()

    def _masks_folder(self, root: Path, data_dir: Path) -> Path | None:
        if self.masks is None:
            return None
        places = [top / Path(self.masks).expanduser() for top in (root, data_dir)]
        folder = next((place.resolve() for place in places if place.is_dir()), None)
        if folder is None:
            tried = " or ".join(map(str, dict.fromkeys(places)))
            raise InputError(f"task.data.masks: found no folder {tried}")
        if root.resolve().is_relative_to(folder):
            raise InputError(
                f"task.data.masks: {folder} holds the data; masks need their own folder"
            )
        # Spelt as the listing of `root` will spell it, whatever links lead there.
        links = (inner for inner in subfolders(root) if inner.resolve() == folder)
        inside = folder.is_relative_to(root.resolve())
        return root / folder.relative_to(root.resolve()) if inside else next(links, folder)

    def _sizes(self) -> tuple[int, ...]:
        match self.modality, self.size:
            case "image", int() | None as side:
                return (side or 128,) * 2
            case "volume", (_, _, _) | None as sizes:
                return sizes or (64, 64, 64)
        wanted = "one number" if self.modality == "image" else "a list of 3 sizes"
        raise InputError(f"task.data.size must be {wanted}, not {self.size!r}")

    def _recipe(self) -> Recipe:
        if self.modality == "audio":
            return AudioRecipe()
        check_size("task.data.size", self._sizes())
        if self.modality == "image":
            return ImageRecipe(self._sizes()[0], self.grey, self.window)
        return VolumeRecipe(self._sizes(), self.window)
