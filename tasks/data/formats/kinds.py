"""Tell what a path holds, and which decoder opens it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mupax import InputError
from tasks.data.errors import UnreadableFileError, reading
from tasks.data.formats import dicom, itk, nifti, tiff
from tasks.data.formats.dicom_series import dicom_files, is_dicom, open_dicom
from tasks.data.formats.scan import Scan
from tasks.data.pipeline.listing import (
    SUFFIXES,
    files_in,
    files_under,
    relative_id,
    subfolders,
    walk,
)

_ALL_SUFFIXES = {
    **SUFFIXES,
    "array": (".npy", ".npz"),
    "text": (".txt",),
    "table": (".csv", ".tsv"),
}
_KNOWN = tuple(suffix for suffixes in _ALL_SUFFIXES.values() for suffix in suffixes)
_IMAGE_OR_VOLUME = (".tif", ".tiff", *itk.SUFFIXES)


def modality_of(path: Path) -> str:
    """One of image, audio, volume, array, text and table. A folder must hold a DICOM series."""
    if path.is_dir():
        if dicom_files(path):
            return "volume"
        below = next((inner for inner in walk(path) if dicom_files(inner)), None)
        hint = f"; name a series' own folder, such as {relative_id(below, path)}" if below else ""
        raise InputError(f"{path} is a folder without DICOM files{hint}")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    name = path.name.lower()
    if name.endswith(_IMAGE_OR_VOLUME) or _passes_for_dicom(path):
        scan = open_scan(path)
        return "volume" if scan and len(scan.shape) == 3 else "image"
    if name.endswith(nifti.PAIR_SUFFIXES):
        return "volume"
    for modality, suffixes in _ALL_SUFFIXES.items():
        if name.endswith(suffixes):
            return modality
    raise InputError(f"{path}: unknown kind of file; these are read: DICOM {' '.join(_KNOWN)}")


def inputs_in(folder: Path) -> dict[Path, str]:
    """Each input in and below a folder, with its modality. A DICOM series is its folder."""
    found = {path: kind for kind in SUFFIXES for path in find_items(folder, kind)}
    for kind in _ALL_SUFFIXES.keys() - SUFFIXES.keys():
        found |= dict.fromkeys(files_under(folder, _ALL_SUFFIXES[kind]), kind)
    # The slices of a series are no images of their own.
    series = {path for path in found if path.is_dir()}
    return {path: found[path] for path in sorted(found) if path.parent not in series}


def open_scan(path: Path) -> Scan | None:
    """The header of a DICOM, NRRD, MetaImage or scientific TIFF file. None for other formats."""
    if path.is_dir():
        return open_dicom(path)
    if path.name.lower().endswith(nifti.PAIR_SUFFIXES):
        return None
    with reading(path, "a file"), path.open("rb") as file:
        start = file.read(4)
    # The first bytes of a DICOM file are free, and some writers put a TIFF header there.
    if dicom.has_dicom_header(path):
        return open_dicom(path)
    if start in tiff.MAGIC:
        return tiff.open_tiff(path)
    if start == b"NRRD" or path.name.lower().endswith(itk.SUFFIXES):
        return itk.open_itk(path)
    return None


def files_of(path: Path) -> list[Path]:
    """The files that make up one image, track or volume."""
    name = path.name.lower()
    if path.is_dir():
        return dicom_files(path)
    if name.endswith(nifti.PAIR_SUFFIXES):
        return list(nifti.pair_files(path).values()) or [path]
    if name.endswith(itk.SUFFIXES):
        with suppress(UnreadableFileError):
            return [path, *filter(Path.is_file, itk.detached_files(path))]
    return [path]


def find_items(folder: Path, modality: str) -> list[Path]:
    """The images, tracks or volumes in and below a folder. A DICOM series is its folder."""
    return [path for inner in walk(folder, math.inf) for path in _items_in(inner, modality)]


def count_series(folder: Path) -> int:
    return sum(any(map(_passes_for_dicom, files_in(one))) for one in subfolders(folder))


def _items_in(folder: Path, modality: str) -> Iterator[Path]:
    dicoms = []
    for path in files_in(folder):
        name = path.name.lower()
        if name.endswith(SUFFIXES[modality]):
            yield path
        elif modality != "audio" and name.endswith(_IMAGE_OR_VOLUME):
            if _held(path) in (modality, None):
                yield path
        elif modality != "audio" and _passes_for_dicom(path) and name != "dicomdir":
            dicoms.append(path)
    # One sound header decides, since a data set can have a million slices.
    if modality == "volume" and dicoms and next(filter(None, map(_held, dicoms)), "") != "volume":
        yield folder
    else:
        yield from dicoms


def _held(path: Path) -> str | None:
    """None for a damaged file, which its reader will report."""
    try:
        return modality_of(path)
    except UnreadableFileError:
        return None


def _passes_for_dicom(path: Path) -> bool:
    """Scanners name their files IM0001, or by a dotted number. Bare voxels could pass for one."""
    return not path.name.lower().endswith((*_KNOWN, ".img", ".raw")) and is_dicom(path)
