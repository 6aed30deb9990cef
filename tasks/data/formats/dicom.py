"""A DICOM file or a folder of slices, through SimpleITK, which gives values in real units.

Slices go by their position, or by instance number if they have none. ITK ignores some tags without
a word, so those are looked up in the file's bytes, and the file is refused if they matter.
"""

import math
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK

from tasks.data.errors import UnreadableFileError, reading
from tasks.data.formats.itk import decoding, lps_affine, read_header
from tasks.data.formats.scan import LPS_TO_RAS, Scan
from tasks.data.listing import files_in
from tasks.progress import notify

_FILE_CLASS, _SYNTAX, _IMAGE_TYPE, _CLASS = "0002|0002", "0002|0010", "0008|0008", "0008|0016"
_SERIES, _NUMBER, _POSITION, _ORIENTATION = "0020|000e", "0020|0013", "0020|0032", "0020|0037"
_PHOTOMETRIC, _ALLOCATED, _BITS, _SIGNED = "0028|0004", "0028|0100", "0028|0101", "0028|0103"
_FRAMES, _SPACING, _INTERCEPT, _SLOPE = "0028|0008", "0028|0030", "0028|1052", "0028|1053"
_LOOKUP_TABLE = re.compile(rb"\x28\0\0\x30(?:SQ\0\0)?....\xfe\xff\0\xe0", re.S)
_PIXEL_DATA, _END_OF_FRAGMENTS = b"\xe0\x7f\x10\0", b"\xfe\xff\xdd\xe0"
_IMPLICIT, _EXPLICIT = "1.2.840.10008.1.2", "1.2.840.10008.1.2.1"
_BIG_ENDIAN, _RLE = "1.2.840.10008.1.2.2", "1.2.840.10008.1.2.5"
# Enhanced CT, MR and PET, and tomosynthesis: there, ITK finds a rescaling within a sequence.
_ENHANCED = re.compile(r"1.2.840.10008.5.1.4.1.1.(2.1|2.2|4.1|4.4|130|128.1|13.1.3)")

_SAME_PLACE_MM = 1e-3
_SAME_DIRECTION = 1e-2
_EVEN_STEPS = 0.1
_GAP = 1.5

# One command opens a series several times.
_notify_once = cache(notify)


def open_dicom(path: Path, files: list[Path]) -> Scan:
    with reading(path, "DICOM"):
        headers = _series(path, files) if path.is_dir() else {path: _header(path)}
        first = next(iter(headers.values()))
        size, channels = first.GetSize()[:2], first.GetNumberOfComponents()
        count = sum(header.GetSize()[2] for header in headers.values())
        traits: dict[str, Any] = {
            "channels": channels,
            "inverted": _tag(first, _PHOTOMETRIC) == "MONOCHROME1",
            "bits": _stated_bits(first),
        }
        # A colour film gives its first frame, as an animation does.
        if len(headers) == 1 and (count == 1 or channels > 1):
            return Scan(path, size, lambda: _frames(path, first)[0].swapaxes(0, 1), **traits)
        order, affine, oriented = _arrange(path, headers)

    def load() -> np.ndarray:
        frames = [_frames(path, header).astype(np.float32) for header in headers.values()]
        return np.concatenate(frames)[order].T

    return Scan(path, (*size, count), load, affine=LPS_TO_RAS @ affine, oriented=oriented, **traits)


def _header(file: Path) -> Any:
    content = file.read_bytes()
    is_rle = _RLE.encode() in content[:1024]
    if is_rle and content.rfind(_END_OF_FRAGMENTS) < content.rfind(_PIXEL_DATA):
        raise UnreadableFileError(file, "is cut short")  # ITK would hang.
    if any(n.isdigit() and int(n) > len(content) for n in _raw_values(content, _FRAMES)):
        raise UnreadableFileError(file, "states more frames than it has bytes")  # So would this.
    return read_header(file, "a DICOM picture", "GDCMImageIO")


def _series(folder: Path, files: list[Path]) -> dict[Path, Any]:
    """The headers of a folder's slices, less the scout views and reports that come with them."""
    pictures, others = {}, []
    for file in files:
        try:
            pictures[file] = _header(file)
        except UnreadableFileError:
            others.append(file)
    slices = {
        file: header
        for file, header in pictures.items()
        if "LOCALIZER" not in _tag(header, _IMAGE_TYPE)
    } or pictures
    if not slices:
        raise UnreadableFileError(folder, "holds no DICOM slices that can be read")
    if len(series := {_tag(header, _SERIES) for header in slices.values()}) > 1:
        reason = f"holds {len(series)} DICOM series; give each a folder of its own"
        raise UnreadableFileError(folder, reason)
    if len({(header.GetSize()[:2], _tag(header, _PHOTOMETRIC)) for header in slices.values()}) > 1:
        raise UnreadableFileError(folder, "has slices of different sizes or kinds")
    classes = {_tag(header, _CLASS) for header in slices.values()}
    for file in others:
        # A report or a plan names another class than the slices do.
        content = file.read_bytes()
        named = _raw_values(content, _FILE_CLASS) or _raw_values(content, _CLASS)
        if not named or named[0] in classes:
            raise UnreadableFileError(folder, f"{file.name} is cut short or damaged")
    empty = [file for file in files_in(folder) if file.is_file() and file.stat().st_size == 0]
    if skipped := [file.name for file in (*files, *empty) if file not in slices]:
        _notify_once(f"{folder}: skipped {', '.join(skipped)}, not being slices of the series")
    return slices


def _arrange(path: Path, headers: dict[Path, Any]) -> tuple[np.ndarray, np.ndarray, bool]:
    """The frames' order, their affine in LPS, and whether the files state it."""
    first = next(iter(headers.values()))
    affine, counts = lps_affine(first), [header.GetSize()[2] for header in headers.values()]
    places = [(file, place) for file in headers for place in _places(headers[file])]
    if len(places) < sum(counts):
        numbers = [int(_tag(header, _NUMBER) or 0) for header in headers.values()]
        if len(set(numbers)) < len(numbers):
            raise UnreadableFileError(path, "has no positions or numbers to order its slices by")
        return np.argsort(np.repeat(numbers, counts), kind="stable"), affine, False
    positions, across, down = np.array([place for _, place in places]).swapaxes(0, 1)
    if np.ptp([across, down], axis=1).max() > _SAME_DIRECTION:
        raise UnreadableFileError(path, "has slices that are not parallel")
    heights = positions @ np.cross(across[0], down[0])
    order = np.argsort(heights)
    _check_steps(path, np.diff(heights[order]), [places[index][0].name for index in order])
    spacing = _numbers(first, _SPACING)
    affine[:3, :2] = np.c_[across[0], down[0]] * (spacing[0][::-1] if np.all(spacing or 0) else 1)
    start, end = positions[order[[0, -1]]]
    # With a tilted gantry, this step is not along the slices' normal.
    affine[:3, 2], affine[:3, 3] = (end - start) / (len(order) - 1), start
    return order, affine, True


def _places(header: Any) -> list[np.ndarray]:
    """Each frame's position, and its directions along a row and down a column, if stated."""
    count = header.GetSize()[2]
    positions, axes = _numbers(header, _POSITION), _numbers(header, _ORIENTATION)
    if not (positions and np.any(axes)):
        return []
    if len(positions) < count:  # Older multi-frame files place only their first frame.
        positions = [*positions[0] + np.outer(range(count), lps_affine(header)[:3, 2])]
    # One orientation may serve all frames, and some makers state each position twice.
    return [
        np.r_[positions[n * len(positions) // count], axes[n * len(axes) // count]].reshape(3, 3)
        for n in range(count)
    ]


def _check_steps(path: Path, steps: np.ndarray, names: list[str]) -> None:
    if steps.min() < _SAME_PLACE_MM:
        raise UnreadableFileError(path, "has several slices at one place: a 4D series, or copies")
    # Scanners change their step from one region to the next, but not for a single slice.
    around = np.pad(steps, 1)
    gaps = np.flatnonzero(steps > _GAP * np.maximum(around[:-2], around[2:]))
    if len(steps) > 1 and len(gaps):
        reason = f"lacks slices: a gap of {steps[gaps[0]]:g} mm follows {names[gaps[0]]}"
        raise UnreadableFileError(path, reason)
    if np.ptp(steps) > _EVEN_STEPS * steps.min():
        _notify_once(
            f"{path} has slices {steps.min():g} to {steps.max():g} mm apart; taken as even"
        )


def _frames(path: Path, header: Any) -> np.ndarray:
    """`(frames, y, x)`, or with RGB last."""
    file = Path(header.GetFileName())
    with decoding(path, "DICOM" if file == path else f"DICOM at {file.name}"):
        if obstacle := _obstacle(file.read_bytes(), header):
            raise ValueError(obstacle)
        values = SimpleITK.GetArrayFromImage(header.Execute())
        if _tag(header, _PHOTOMETRIC) != "MONOCHROME1":
            return values
        # ITK inverts the stored values, but a window is given in the file's own units.
        top = -1 if _tag(header, _SIGNED) == "1" else 2 ** int(_tag(header, _BITS)) - 1
        slope, intercept = _rescaling(header)
        return (slope * top + 2 * intercept - values).astype(values.dtype)


def _obstacle(content: bytes, header: Any) -> str | None:
    """Why ITK would give wrong values for this file."""
    syntax, bits = [*_raw_values(content, _SYNTAX), _IMPLICIT][0], int(_tag(header, _ALLOCATED))
    is_colour = header.GetNumberOfComponents() > 1
    stored_bits = 8 * (len(content) - content.find(_PIXEL_DATA))
    if syntax in (_IMPLICIT, _EXPLICIT) and stored_bits < bits * math.prod(header.GetSize()):
        return "it has fewer pixels than its header states"
    if (syntax == _RLE and is_colour and bits > 8) or (syntax == _BIG_ENDIAN and bits > 16):
        return f"{bits} bits are not read in this encoding; save it uncompressed, as little-endian"
    if _LOOKUP_TABLE.search(content):
        return "its values need a modality lookup table; convert it to PNG or NIfTI"
    if any(len(np.unique(_numbers(header, tag))) > 1 for tag in (_SLOPE, _INTERCEPT)):
        return "its frames are each rescaled in their own way; convert it to NIfTI"
    at_top = _tag(header, _SLOPE) or _tag(header, _INTERCEPT)
    if not (at_top or _ENHANCED.fullmatch(_tag(header, _CLASS))) and _rescaling(header) != (1, 0):
        return "its rescaling is not read in this class of file; convert it to NIfTI"
    return None


def _stated_bits(header: Any) -> int | None:
    """The depth of values that are used as they are stored. 16 is often claimed for 12."""
    is_plain = header.GetNumberOfComponents() == 1 and _rescaling(header) == (1, 0)
    bits = int(_tag(header, _BITS) or 16)
    return bits if is_plain and _tag(header, _SIGNED) != "1" and 1 < bits < 16 else None


def _rescaling(header: Any) -> tuple[float, float]:
    slopes, intercepts = _numbers(header, _SLOPE), _numbers(header, _INTERCEPT)
    return slopes[0].item() if slopes else 1, intercepts[0].item() if intercepts else 0


def _tag(header: Any, tag: str) -> str:
    return header.GetMetaData(tag).strip(" \0") if header.HasMetaDataKey(tag) else ""


def _numbers(header: Any, tag: str) -> list[np.ndarray]:
    """The file's own vector, or else all that it has: an enhanced file has one for each frame."""
    texts = [_tag(header, tag)]
    if not texts[0] or header.GetSize()[2] > 1:
        texts = _raw_values(Path(header.GetFileName()).read_bytes(), tag) or texts
    return [np.array(text.split("\\"), float) for text in texts if text]


def _raw_values(content: bytes, tag: str) -> list[str]:
    """Every number or UID under this tag, also within sequences, which ITK does not show."""
    start = b"".join(int(part, 16).to_bytes(2, "little") for part in tag.split("|"))
    pattern = re.escape(start) + rb"(?:(?:DS|IS|UI)(.)\0|(?:UN\0\0)?(.)\0\0\0)(?=([-+.\deE\\ ]+))"
    matches = re.findall(pattern, content, re.S)
    return [text[: ord(short or long)].decode().strip() for short, long, text in matches]
