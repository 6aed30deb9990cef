"""How volumes become samples: one a file, or many from a MedMNIST 3D file (Yang et al. 2023)."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from tasks.data.errors import UnreadableFileError, reading, refuse_beyond_limit
from tasks.data.formats.arrays import read_array_header
from tasks.data.formats.levels import from_levels, to_levels
from tasks.data.formats.volumes import read_volume, resample
from tasks.data.listing import portable
from tasks.data.pipeline.cache import Recipe
from tasks.data.pipeline.catalogue import Item

_SPLITS = {"train": "train", "val": "validation", "test": "test"}
_ORGANS = (
    "liver kidney-right kidney-left femur-right femur-left bladder heart lung-right lung-left "
    "spleen pancreas"
)
_CLASSES = {
    "AdrenalMNIST3D": ("normal", "hyperplasia"),
    "FractureMNIST3D": ("buckle", "nondisplaced", "displaced"),
    "NoduleMNIST3D": ("benign", "malignant"),
    "OrganMNIST3D": tuple(_ORGANS.split()),
    "SynapseMNIST3D": ("inhibitory", "excitatory"),
    "VesselMNIST3D": ("vessel", "aneurysm"),
}


@dataclass(frozen=True)
class VolumeRecipe(Recipe):
    size: tuple[int, ...]
    window: tuple[float, float] | None

    def __call__(self, path: Path) -> Iterator[np.ndarray]:
        yield to_levels(read_volume(path, self.size, self.window))

    @property
    def axes(self) -> dict[str, Any]:
        return {"window": list(self.window)} if self.window else {}


def is_medmnist_3d(path: Path) -> bool:
    """A damaged file with an official name counts, so that it is reported and not passed over."""
    if medmnist_name(path) in _CLASSES:
        return True
    try:
        medmnist_size(path)
    except UnreadableFileError:
        return False
    return True


def medmnist_name(path: Path) -> str:
    official = (name for name in _CLASSES if path.name.lower().startswith(name.lower()))
    return next(official, portable(path.stem))


def medmnist_size(path: Path) -> tuple[int, ...]:
    with _open_array(path, "train_images") as (_, shape, _):
        # The 2D sets in colour have four axes too.
        if len(shape) != 4 or shape[-1] <= 3:
            raise UnreadableFileError(path, f"has train_images of shape {shape}, not volumes")
        refuse_beyond_limit(path, math.prod(shape[1:]), "voxels")
        return shape[1:]


def list_medmnist(path: Path) -> tuple[tuple[str, ...], list[Item]]:
    """The class names, and the volumes in their official splits."""
    labels = {prefix: _read_labels(path, prefix) for prefix in _SPLITS}
    values = sorted({value for part in labels.values() for value in part})
    if len(values) < 2:
        raise UnreadableFileError(path, "has fewer than two classes")
    names = _CLASSES.get(medmnist_name(path), ())
    if values != list(range(len(names))):
        names = tuple(f"class {value}" for value in values)
    items: list[Item] = []
    for prefix, split in _SPLITS.items():
        for number, label in enumerate(map(values.index, labels[prefix])):
            id_ = f"{prefix}/{number:04d}"
            items.append(Item(id_, path, label, names[label], split=split, row=len(items)))
    return names, items


@dataclass(frozen=True)
class MedMnistRecipe(Recipe):
    size: tuple[int, ...]

    def __call__(self, path: Path) -> Iterator[np.ndarray]:
        for prefix in _SPLITS:
            with _open_array(path, f"{prefix}_images") as (file, shape, _):
                for _ in range(shape[0]):
                    levels = np.frombuffer(file.read(math.prod(shape[1:])), np.uint8)
                    voxels = from_levels(levels.reshape(shape[1:]))
                    yield to_levels(resample(voxels, self.size))[None]


def _read_labels(path: Path, prefix: str) -> list[int]:
    with _open_array(path, f"{prefix}_images") as (_, images, dtype):
        if dtype != np.uint8 or images[1:] != medmnist_size(path):
            reason = f"has {prefix}_images of {dtype} {images}; all must be uint8 of one size"
            raise UnreadableFileError(path, reason)
    with _open_array(path, f"{prefix}_labels") as (file, shape, dtype):
        if dtype.kind not in "iub" or shape not in ((images[0],), (images[0], 1)):
            raise UnreadableFileError(path, f"needs one integer per volume in {prefix}_labels")
        return np.frombuffer(file.read(), dtype, images[0]).astype(int).tolist()


@contextmanager
def _open_array(path: Path, key: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], np.dtype]]:
    """An array's data, shape and type. `np.load` would hold all of it in memory."""
    with reading(path, "MedMNIST"), zipfile.ZipFile(path) as archive:
        total = sum(member.file_size for member in archive.infolist())
        refuse_beyond_limit(path, total, "unpacked bytes")
        with archive.open(f"{key}.npy") as file:
            shape, is_fortran, dtype = read_array_header(file)
            if is_fortran:
                reason = f"has {key} in Fortran order; save it after np.ascontiguousarray"
                raise UnreadableFileError(path, reason)
            yield file, shape, dtype
