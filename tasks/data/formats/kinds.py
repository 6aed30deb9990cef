"""Tell what a path holds, which files belong to it, and which decoder opens it."""

import glob
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mupax import InputError
from tasks.data.errors import UnreadableFileError, reading
from tasks.data.formats.scan import Scan
from tasks.data.listing import SUFFIXES, files_in, files_under, relative_id, subfolders, walk

PAIR_SUFFIXES = (".hdr", ".img", ".hdr.gz", ".img.gz")

_ITK_SUFFIXES = (".nrrd", ".nhdr", ".mha", ".mhd")
_DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")
_ALL_SUFFIXES = {
    **SUFFIXES,
    "array": (".npy", ".npz"),
    "text": (".txt",),
    "table": (".csv", ".tsv"),
}
_KNOWN = tuple(suffix for suffixes in _ALL_SUFFIXES.values() for suffix in suffixes)
_IMAGE_OR_VOLUME = (".tif", ".tiff", *_ITK_SUFFIXES)
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# After a preamble; or, without one, a first tag of group 2 or 8 with a type or a short length.
_DICOM_START = re.compile(rb".{128}DICM|[\2\x08]\0.[\0\1](?:[A-Z]{2}|[^\0]\0\0\0)", re.S)
_DATA_FILE = re.compile(r"^(?:ElementDataFile\s*=|data ?file:) *(.*?)\s*$", re.M | re.I)
_HEADER_BYTES = 2**20


def modality_of(path: Path) -> str:
    """One of image, audio, volume, array, text and table. A folder must hold a DICOM series."""
    if path.is_dir():
        if _dicom_files(path):
            return "volume"
        below = next((inner for inner in walk(path) if _dicom_files(inner)), None)
        hint = f"; name a series' own folder, such as {relative_id(below, path)}" if below else ""
        raise InputError(f"{path} is a folder without DICOM files{hint}")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    name = path.name.lower()
    if name.endswith(_IMAGE_OR_VOLUME) or _passes_for_dicom(path):
        scan = open_scan(path)
        return "volume" if scan and len(scan.shape) == 3 else "image"
    if name.endswith(PAIR_SUFFIXES):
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


def find_items(folder: Path, modality: str) -> list[Path]:
    """The images, tracks or volumes in and below a folder. A DICOM series is its folder."""
    return [path for inner in walk(folder, math.inf) for path in _items_in(inner, modality)]


def count_series(folder: Path) -> int:
    return sum(any(map(_passes_for_dicom, files_in(inner))) for inner in subfolders(folder))


def open_scan(path: Path) -> Scan | None:
    """The header of a DICOM, NRRD, MetaImage or scientific TIFF file. None for other formats.

    The decoders are imported here, since most data needs none of them.
    """
    if path.name.lower().endswith(PAIR_SUFFIXES) and not path.is_dir():
        return None
    start = _start(path)
    # A DICOM file's preamble is free, and some writers put a TIFF header there.
    if path.is_dir() or _DICOM_START.match(start):
        from tasks.data.formats.dicom import open_dicom

        return open_dicom(path, files_of(path))
    if start.startswith(_TIFF_STARTS):
        from tasks.data.formats.tiff import open_tiff

        return open_tiff(path)
    if start.startswith(b"NRRD") or path.name.lower().endswith(_ITK_SUFFIXES):
        from tasks.data.formats.itk import open_itk

        return open_itk(path, _detached_files(path), is_nrrd=start.startswith(b"NRRD"))
    return None


def files_of(path: Path) -> list[Path]:
    """The files that make up one image, track or volume."""
    name = path.name.lower()
    if path.is_dir():
        return _dicom_files(path)
    if name.endswith(PAIR_SUFFIXES):
        # SPM keeps an Analyze pair's affine in a third file.
        stem = path.name[: len(name.removesuffix(".gz")) - len(".hdr")]
        endings = (".hdr", ".hdr.gz", ".img", ".img.gz", ".mat")
        spelt = map(str.upper, endings) if path.suffix.isupper() else endings
        return [*filter(Path.is_file, (path.with_name(stem + end) for end in spelt))] or [path]
    if name.endswith(_ITK_SUFFIXES):
        with suppress(UnreadableFileError):
            return [path, *filter(Path.is_file, _detached_files(path))]
    return [path]


def _detached_files(path: Path) -> list[Path]:
    """The files that hold the voxels of a header: one, a list, or a numbered pattern."""
    with reading(path, "a volume"), path.open("rb") as file:
        header = os.fsdecode(file.read(_HEADER_BYTES))
    match = _DATA_FILE.search(header)
    if match is None or match[1].upper() == "LOCAL":
        return []
    if match[1].split()[:1] == ["LIST"]:
        names = map(str.strip, header[match.end() :].splitlines())
        return [path.parent / name for name in names if name]
    if pattern := re.match(r"(.*)%\d*d(\S*)\s+-?\d", match[1]):
        return sorted(path.parent.glob("[0-9]*".join(map(glob.escape, pattern.groups()))))
    return [path.parent / match[1]]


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
    return not path.name.lower().endswith((*_KNOWN, ".img", ".raw")) and _is_dicom(path)


def _dicom_files(folder: Path) -> list[Path]:
    return [path for path in files_in(folder) if _is_dicom(path)]


def _is_dicom(path: Path) -> bool:
    return path.name.lower().endswith(_DICOM_SUFFIXES) or bool(_DICOM_START.match(_start(path)))


def _start(path: Path) -> bytes:
    """Empty for what cannot be read, which its decoder will report."""
    with suppress(OSError):
        if path.is_file():  # Opening a named pipe would wait for ever.
            with path.open("rb") as file:
                return file.read(132)
    return b""
