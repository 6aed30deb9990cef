"""NRRD and MetaImage (.mha, .mhd), through SimpleITK."""

import bz2
import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK

from tasks.data.errors import LIMITS, UnreadableFileError, reading
from tasks.data.formats.scan import LPS_TO_RAS, Scan, without_spare_axes

_BZIP2 = re.compile(rb"^encoding: *(?:bzip2|bz2)\b", re.M | re.I)
_DATA_FILES = re.compile(rb"^data ?file: *(?:LIST(?s:.*)|.*\n?)", re.M | re.I)


def open_itk(path: Path, detached: list[Path], is_nrrd: bool) -> Scan:
    """`detached` has the files that hold the voxels, if the header's own file does not."""
    if absent := [part.name for part in detached if not part.is_file()]:
        raise UnreadableFileError(path, f"needs {absent[0]}, which holds its voxels")
    kind, decoder = ("NRRD", "NrrdImageIO") if is_nrrd else ("MetaImage", "MetaImageIO")
    header = read_header(path, kind, decoder)
    if "complex" in SimpleITK.GetPixelIDValueAsString(header.GetPixelID()):
        raise UnreadableFileError(path, "has colour or complex voxels")
    shape, channels = without_spare_axes(header.GetSize()), header.GetNumberOfComponents()

    def load() -> np.ndarray:
        with decoding(path, kind), tempfile.TemporaryDirectory() as folder:
            source = _without_bzip2(path, detached, Path(folder)) if is_nrrd else path
            values = SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(source, imageIO=decoder))
        values = np.moveaxis(values.reshape(*shape[::-1], channels), -1, 0).T
        return values[..., 0] if channels == 1 else values

    oriented = not is_nrrd or header.HasMetaDataKey("NRRD_space")
    affine = LPS_TO_RAS @ lps_affine(header) if len(shape) == 3 else np.eye(4)
    return Scan(path, shape, load, channels, affine, oriented, alpha=channels == 4)


def read_header(path: Path, kind: str, decoder: str) -> Any:
    header = SimpleITK.ImageFileReader()
    header.SetImageIO(decoder)
    with decoding(path, kind):
        # SimpleITK ends the process at a name that is not valid Unicode; this raises instead.
        header.SetFileName(str(path).encode().decode())
        header.ReadImageInformation()
    return header


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """ITK's errors run over many lines and name its own source files; the last has the cause."""
    with reading(path, kind):
        try:
            yield
        except RuntimeError as error:
            cause = re.sub(r".*\(0x\w+\): ", "", str(error).strip().splitlines()[-1])
            if cause.startswith("Reason:"):
                # What follows is the last system error, which has nothing to do with this file.
                cause = "damaged or cut short"
            raise ValueError(cause) from error


def lps_affine(header: Any) -> np.ndarray:
    axes = header.GetDimension()
    directions = np.reshape(header.GetDirection(), (axes, axes)) * header.GetSpacing()
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = directions[:3, :3], header.GetOrigin()[:3]
    return affine


def _without_bzip2(path: Path, detached: list[Path], folder: Path) -> Path:
    """ITK is built without bzip2, so it gets an unpacked copy of such a file."""
    with path.open("rb") as file:
        lines: Iterator[bytes] = takewhile(bytes.strip, file)
        header = b"".join(lines)
        if not _BZIP2.search(header):
            return path
        packed = b"".join(map(Path.read_bytes, detached)) or file.read()
    with bz2.open(io.BytesIO(packed)) as stream:
        voxels = stream.read(8 * LIMITS["voxels"])
    header = _DATA_FILES.sub(b"", _BZIP2.sub(b"encoding: raw", header))
    copy = folder / "unpacked.nrrd"
    copy.write_bytes(header.rstrip() + b"\n\n" + voxels)
    return copy
