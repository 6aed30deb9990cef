"""Read volumes of any format in one orientation, and scale and resample them.

Some files do not say how they lie. A TIFF stack's columns, rows and pages become x, y and z. Plain
Analyze has x running left, as in nibabel. NRRD and DICOM without directions have x running left and
y backwards, as in ITK.
"""

import gzip
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from mupax.files import atomic_write
from tasks.data.errors import UnreadableFileError, check_size, reading
from tasks.data.formats.kinds import PAIR_SUFFIXES, files_of, open_scan
from tasks.data.formats.levels import extremes, to_unit_range
from tasks.data.formats.scan import Scan, without_spare_axes


def read_volume(
    path: Path, size: Sequence[int] | None = None, window: Sequence[float] | None = None
) -> np.ndarray:
    """Float32 `(1, x, y, z)` in [0, 1], with axes that run right, forwards and up (RAS).

    `path` is a file, or the folder of a DICOM series. `window` gives the values, after the header's
    scaling, that become 0 and 1. By default they are the volume's own lowest and highest.
    """
    check_size("size", () if size is None else size)
    scan, orientation = open_volume(path)
    voxels = nibabel.apply_orientation(scan.load().astype(np.float32, copy=False), orientation)
    own = extremes(voxels, path)
    scaled = to_unit_range(voxels, own if window is None else window, scan.inverted)
    return resample(scaled, size)[None]


def write_volume_like(values: np.ndarray, original: Path, path: Path) -> None:
    """Write RAS `values` of any size as `.nii.gz`, on the grid and affine of `original`."""
    from skimage.transform import resize

    scan, orientation = open_volume(original)
    values = resize(values, _size(scan, orientation), order=0, anti_aliasing=False)
    back = nibabel.orientations.ornt_transform(
        nibabel.orientations.axcodes2ornt("RAS"), orientation
    )
    voxels = nibabel.apply_orientation(values, back).astype(np.float32)
    is_second = isinstance(scan.header, nibabel.Nifti2Header)
    kind = nibabel.Nifti2Image if is_second else nibabel.Nifti1Image
    written = kind(voxels, scan.affine, scan.header, dtype="float32")
    written.header["cal_min"], written.header["cal_max"] = values.min(), values.max()
    with atomic_write(path) as file:
        file.write(gzip.compress(written.to_bytes(), compresslevel=1, mtime=0))


def volume_size(path: Path) -> tuple[int, ...]:
    """The size in RAS order, from the header."""
    return _size(*open_volume(path))


def volume_affine(path: Path) -> np.ndarray:
    """From the indices of `read_volume(path)[0]` to RAS millimetres."""
    return _affine(*open_volume(path))


def volume_spacing(path: Path) -> tuple[float, ...] | None:
    """Millimetres a voxel, in RAS order. None if the file does not say which way it lies."""
    scan, orientation = open_volume(path)
    lengths = np.linalg.norm(_affine(scan, orientation)[:3, :3], axis=0)
    return tuple(lengths.tolist()) if scan.oriented else None


def resample(voxels: np.ndarray, size: Sequence[int] | None) -> np.ndarray:
    """Trilinear, after smoothing along the axes that shrink."""
    if size is not None and tuple(size) != voxels.shape:
        from skimage.transform import resize

        voxels = resize(voxels, tuple(size), order=1, mode="edge", anti_aliasing=True)
    return np.ascontiguousarray(voxels, dtype=np.float32)


def open_volume(path: Path) -> tuple[Scan, np.ndarray]:
    """The header, and how its axes turn into RAS."""
    scan = open_scan(path) or _open_nifti(path)
    if len(scan.shape) != 3:
        raise UnreadableFileError(path, f"has shape {scan.shape}, which is not a volume")
    if scan.channels > 1:
        raise UnreadableFileError(path, f"has {scan.channels} values a voxel: colour, or 4D")
    with reading(path, "a volume"):
        orientation = nibabel.io_orientation(scan.affine)
    if np.isnan(orientation).any():
        raise UnreadableFileError(path, "has an affine that gives no orientation")
    return scan, orientation


def _open_nifti(path: Path) -> Scan:
    """Also Analyze and MGZ."""
    if path.name.lower().endswith(PAIR_SUFFIXES) and len(files_of(path)) < 2:
        raise UnreadableFileError(path, "needs both its .hdr and its .img file")
    with reading(path, "a volume"):
        image: Any = nibabel.load(path)
        if not hasattr(image, "affine"):
            raise UnreadableFileError(path, "holds surfaces or connections, not a volume")
        shape, header = without_spare_axes(image.shape), image.header
        if image.get_data_dtype().kind not in "iuf":
            raise UnreadableFileError(path, "has colour or complex voxels")

    def load() -> np.ndarray:
        with reading(path, "a volume"), image.file_map["image"].get_prepare_fileobj() as file:
            files = image.file_map | {"image": nibabel.FileHolder(fileobj=file)}
            voxels = image.from_file_map(files, mmap=False).get_fdata(dtype=np.float32)
            # gzip compares its checksum only when asked to read past the end.
            while file.read(2**20):
                pass
        return voxels.reshape(shape)

    if isinstance(header, nibabel.Nifti1Header):
        oriented = bool(header["qform_code"] or header["sform_code"])
        return Scan(path, shape, load, affine=image.affine, oriented=oriented, header=header)
    has_spm_affine = files_of(path)[-1].suffix.lower() == ".mat"
    oriented = isinstance(image, nibabel.MGHImage) or has_spm_affine
    return Scan(path, shape, load, affine=image.affine, oriented=oriented)


def _size(scan: Scan, orientation: np.ndarray) -> tuple[int, ...]:
    return tuple(scan.shape[axis] for axis in np.argsort(orientation[:, 0]))


def _affine(scan: Scan, orientation: np.ndarray) -> np.ndarray:
    return scan.affine @ nibabel.orientations.inv_ornt_aff(orientation, scan.shape)
