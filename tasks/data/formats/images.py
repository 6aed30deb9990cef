"""Read an image by its content, upright and in its real range.

Transparency is laid on white, colour profiles are ignored, and an animation or film gives its first
frame. Files whose lowest value is white are inverted after scaling. A TIFF's two or three channels
become red, green and blue.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageFile, ImageOps

from tasks.data.errors import LIMITS, UnreadableFileError, check_size, reading, refuse_beyond_limit
from tasks.data.formats.kinds import open_scan
from tasks.data.formats.levels import (
    FULL_RANGES,
    extremes,
    from_levels,
    number_kind,
    to_levels,
    to_unit_range,
    usual_range,
)
from tasks.data.formats.scan import QUARTER_TURNS, Scan, upright
from tasks.progress import notify

Ranges = Mapping[str, Sequence[float]]

# Left to itself, Pillow would also hand PostScript named .jpg to Ghostscript.
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "AVIF", "JPEG2000")
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def read_image(
    path: Path,
    size: int | None = None,
    grey: bool = False,
    window: Sequence[float] | None = None,
    ranges: Ranges | None = None,
) -> np.ndarray:
    """Float32 `(3, y, x)`, or `(1, y, x)` if `grey`, in [0, 1]; squeezed to a square of `size`.

    `window` gives the values, in the file's units, that become 0 and 1. `ranges` is a data set's
    `axes["ranges"]`, for a file that is to be read as that set's files were.
    """
    check_size("size", [size or 1] * 2)
    return from_levels(read_levels(path, size, grey, window, ranges or {}))


def read_levels(
    path: Path, size: int | None, grey: bool, window: Sequence[float] | None, ranges: Ranges
) -> np.ndarray:
    """The same as unsigned levels: of 8 bits where that loses nothing, or else of 16."""
    image: np.ndarray | Image.Image
    if scan := open_image_scan(path):
        image = _scaled(scan, grey, window, ranges)
    else:
        with open_picture(path) as stored:
            image = _on_white(ImageOps.exif_transpose(stored))
        if window is not None:
            image = to_unit_range(np.asarray(image), window, False)
    if isinstance(image, Image.Image):
        if not grey:
            return _resized(image, size).transpose(2, 0, 1)
        image = np.asarray(image.convert("L"), np.float32)[..., None] / 255
    if grey and image.shape[2] == 3:
        image = (image @ _LUMA)[..., None]
    planes = [_resized(Image.fromarray(plane), size) for plane in image.transpose(2, 0, 1)]
    return to_levels(np.stack(planes if grey else planes * (3 // len(planes))))


def image_size(path: Path) -> tuple[int, int]:
    """Width and height of the upright image, from the header."""
    if scan := open_image_scan(path):
        return scan.shape[0], scan.shape[1]
    with open_picture(path) as image:
        return _upright_size(image)


def open_image_scan(path: Path) -> Scan | None:
    """None for an everyday picture of 8 bits."""
    scan = open_scan(path) or _open_deep_picture(path)
    if scan and len(scan.shape) > 2:
        raise UnreadableFileError(path, f"is a stack of {scan.shape[2]} slices, not one image")
    if scan and scan.channels - scan.alpha > 3:
        reason = f"has {scan.channels} channels; save at most three of them, or use a .npy file"
        raise UnreadableFileError(path, reason)
    return scan


def load_pixels(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """The values as `(y, x, channels)`, and their opacity from 0 to 1."""
    values = np.atleast_3d(scan.load()).swapaxes(0, 1)
    if not scan.alpha:
        return values, np.ones((), np.float32)
    opaque = 1 if values.dtype.kind == "f" else np.iinfo(values.dtype).max
    return values[..., :-1], to_unit_range(values[..., -1:], (0, opaque), False)


@contextmanager
def open_picture(path: Path) -> Iterator[ImageFile.ImageFile]:
    # Given a path, Pillow maps the file into memory, and scrambles a rotated TIFF in doing so.
    with reading(path, "an image"), path.open("rb") as file, warnings.catch_warnings():
        # Pillow warns of odd metadata, and of sizes that are refused below.
        warnings.simplefilter("ignore")
        formats: tuple[str, ...] = _FORMATS
        start = file.peek(64)[:64]
        if start[4:8] == b"ftyp" and b"avif" not in start and b"avis" not in start:
            import pi_heif

            pi_heif.register_heif_opener()
            formats = ("HEIF",)
        try:
            image = Image.open(file, formats=formats)
        except Image.UnidentifiedImageError as error:
            raise ValueError("empty, damaged or of an unknown format") from error
        except Image.DecompressionBombError as error:
            reason = f"has too many pixels; the limit is {LIMITS['pixels']:,}"
            raise UnreadableFileError(path, reason) from error
        with image:
            refuse_beyond_limit(path, image.width * image.height, "pixels")
            yield image


def exif_orientation(image: Image.Image) -> int:
    return image.getexif().get(ExifTags.Base.Orientation, 1)


def _upright_size(image: Image.Image) -> tuple[int, int]:
    # Pillow already reports a TIFF's size as it is after turning.
    turned = image.format != "TIFF" and exif_orientation(image) in QUARTER_TURNS
    return (image.height, image.width) if turned else image.size


def _open_deep_picture(path: Path) -> Scan | None:
    """None unless it has more than 8 bits a channel, which Pillow's `convert` would clip."""
    with open_picture(path) as image:
        deep_colour = image.format == "PNG" and image.tile[0].args in ("RGB;16B", "RGBA;16B")
        if not (deep_colour or image.mode.startswith(("I", "F"))):
            return None
        size, channels = _upright_size(image), len(image.getbands())
        # A PGM file states its white, and Pillow stretches that to 16 bits.
        stretched = image.format == "PPM" and image.mode == "I" and image.tile[0][0] != "raw"

    def load() -> np.ndarray:
        from imagecodecs import png_decode  # Of deep colour, Pillow keeps only the high bytes.

        with open_picture(path) as image:
            values = png_decode(path.read_bytes())[..., :channels] if deep_colour else image
            return upright(np.asarray(values), exif_orientation(image)).swapaxes(0, 1)

    return Scan(path, size, load, channels, alpha=channels == 4, bits=16 if stretched else None)


def _scaled(
    scan: Scan, grey: bool, window: Sequence[float] | None, ranges: Ranges
) -> np.ndarray | Image.Image:
    """In [0, 1]. A picture that fills its file's range becomes the same picture in 8 bits."""
    values, opacity = load_pixels(scan)
    used = tuple(map(float, _own_range(scan, values, ranges) if window is None else window))
    scaled = to_unit_range(values, used, scan.inverted)
    if scan.channels - scan.alpha == 2:
        scaled = np.dstack([scaled, np.zeros_like(scaled[..., 0])])
    full = (0, 255) if values.dtype == np.uint8 else FULL_RANGES[number_kind(values)]
    keeps_depth = grey and scaled.shape[2] == 1 and values.dtype != np.uint8
    if window is not None or used != full or keeps_depth:
        return scaled * opacity + (1 - opacity)
    deep_colour = scan.channels > 2 and values.dtype.kind == "u" and values.itemsize == 2
    channels = np.dstack([scaled, opacity]) if scan.alpha else scaled
    levels = to_levels(channels) >> 8 if deep_colour else np.rint(channels * 255)
    levels = levels[..., 0] if levels.shape[2] == 1 else levels
    return _on_white(Image.fromarray(levels.astype(np.uint8)))


def _own_range(scan: Scan, values: np.ndarray, ranges: Ranges) -> Sequence[float]:
    if scan.bits or values.dtype == np.uint8:
        return 0, 2 ** (scan.bits or 8) - 1
    kind = number_kind(values)
    low, high = extremes(values, scan.path)
    if kind in ranges:
        return ranges[kind]
    black, white = usual_range(kind, low.item(), high.item())
    if (black, white) != FULL_RANGES[kind]:
        notify(
            f"{scan.path} has values from {low:g} to {high:g}, and is read with the range "
            f"{black:g} to {white:g}. Give a window to choose another."
        )
    return black, white


def _resized(image: Image.Image, size: int | None) -> np.ndarray:
    return np.asarray(image.resize((size, size), Image.Resampling.BILINEAR) if size else image)


def _on_white(image: Image.Image) -> Image.Image:
    if image.has_transparency_data:
        # On black, a transparent area would look like a masked one.
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")
