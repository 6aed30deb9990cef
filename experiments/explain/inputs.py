"""Read the user's file as the model expects it."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import soxr
from PIL import Image

from experiments.explain.models import Model
from mupax.errors import InputError
from mupax.models.inputs import checked_array
from tasks.data import audio
from tasks.data.errors import check_size
from tasks.data.formats import volumes
from tasks.data.formats.arrays import read_array
from tasks.data.formats.images import read_image
from tasks.data.formats.table import read_table
from tasks.data.formats.text import read_text
from tasks.progress import notify

IMAGE_SIDE = 224
# What a Transformers model hears at once. This is Whisper's window.
WINDOW_SECONDS = 30
CHANNELS_FIRST = {"channel_axis": 0}


@dataclass(frozen=True)
class InputFile:
    """`x` and `keywords` are for `mupax.explain`, and `axes` for the picture.

    `wave` is the clip of which `x` is the benchmark's spectrogram.
    """

    x: Any
    keywords: dict[str, Any] = field(default_factory=dict)
    axes: dict[str, Any] = field(default_factory=dict)
    wave: np.ndarray | None = None


def check_reading_flags(flags: Namespace, modalities: set[str]) -> None:
    """A flag that does nothing for these kinds of file is refused, and not passed over."""
    for flag, is_given, kinds in (
        ("--size", flags.size, ("image", "volume", "audio")),
        ("--window", flags.window, ("image", "volume")),
        ("--row", flags.row, ("table",)),
        ("--key", flags.key, ("array",)),
        ("--channel-axis", flags.channel_axis != "auto", ("array",)),
        ("--encoding", flags.encoding, ("text", "table")),
    ):
        if is_given and not modalities & {*kinds}:
            held = " and ".join(sorted(modalities))
            raise InputError(
                f"{flag} is for {' or '.join(kinds)} data, but {flags.file} holds {held} data"
            )
    check_size("--size", _sizes(flags.size or [], 3 if "volume" in modalities else 2) or [1])
    if flags.window and not (np.isfinite(flags.window).all() and np.diff(flags.window) > 0):
        raise InputError(f"--window needs two finite numbers, the lower first; got {flags.window}")


def read_input(path: Path, modality: str, flags: Namespace, model: Model) -> InputFile:
    if modality == "array":
        values = np.atleast_1d(checked_array(read_array(path, flags.key), str(path)))
        if model.modality == "image":
            return _array_as_picture(path, values, flags.channel_axis, model)
        return InputFile(values, {"channel_axis": flags.channel_axis})
    if model.modality not in (None, modality):
        raise InputError(f"{path} holds {modality} data, but the model takes {model.modality} data")
    if modality == "text":
        return InputFile(read_text(path, encoding=flags.encoding).strip())
    if modality == "table":
        return _row(path, flags, model)
    if model.extractor:
        return _sound_features(path, flags.clip, model.extractor)
    channels, *wanted = model.shape or [None]
    sizes = flags.size or [one for one in wanted if one and all(wanted)]
    sizes, window = _sizes(sizes, 3 if modality == "volume" else 2), flags.window or model.window
    if modality == "volume":
        return _volume(path, sizes, window)
    if modality == "audio":
        return _spectrogram(path, flags.clip, sizes, channels)
    if model.crop and not flags.size:
        return _cropped(np.rint(read_image(path, window=window) * 255), model)
    sizes = sizes or [IMAGE_SIDE] * 2
    side = sizes[0] if sizes[0] == sizes[1] else None
    ranges = model.trained.dataset.axes.get("ranges") if model.trained else None
    values = read_image(path, side, channels == 1, window, ranges)
    return InputFile(_floats(values if side else _resized(values, sizes)), CHANNELS_FIRST)


def _floats(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


def _resized(values: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    from skimage.transform import resize

    return resize(values, (len(values), *sizes))


def _sizes(sizes: Sequence[int], axes: int) -> list[int] | None:
    if len(sizes) not in (0, 1, axes) or any(size < 1 for size in sizes):
        raise InputError(
            f"this file needs {axes} positive sizes, but --size or the model has {sizes}"
        )
    return [*sizes] * (axes // len(sizes)) if sizes else None


def _row(path: Path, flags: Namespace, model: Model) -> InputFile:
    """The file's rows are the reference."""
    table = read_table(path, model.columns, flags.encoding, exact_row=flags.row)
    if not 0 <= flags.row < len(table):
        raise InputError(f"--row must be from 0 to {len(table) - 1} for {path}, got {flags.row}")
    if len(table) == 1 and not isinstance(flags.fill, float):
        raise InputError(
            f"{path} has one row, so no column has a usual value to be masked with; "
            "add more rows, or give a number as --fill"
        )
    return InputFile(table.iloc[[flags.row]], {"fill": table})


def _cropped(levels: np.ndarray, model: Model) -> InputFile:
    """From 8-bit levels shaped `(3, y, x)`, through the model's own resizing and cropping."""
    assert model.crop is not None
    picture = Image.fromarray(levels.astype(np.uint8).transpose(1, 2, 0))
    # Sent through the same steps, a ramp along each axis shows which part is left.
    down = Image.linear_gradient("L")
    ramps = (down, down.transpose(Image.Transpose.TRANSPOSE))
    left = [model.crop(ramp.convert("RGB").resize(picture.size)) for ramp in ramps]
    crop = np.clip([end(ramp) for ramp in left for end in (np.min, np.max)], 0, 1)
    is_whole = np.allclose(crop, [0, 1, 0, 1], atol=0.01)
    axes = {} if is_whole else {"uncropped": np.asarray(picture), "crop": crop}
    return InputFile(_floats(model.crop(picture)), CHANNELS_FIRST, axes)


def _volume(path: Path, sizes: Sequence[int] | None, window: Sequence[float] | None) -> InputFile:
    """With its directions, if the file states them, and the voxels' size after resizing."""
    x, axes = _floats(volumes.read_volume(path, sizes, window)), {}
    if (spacing := volumes.volume_spacing(path)) is not None:
        resized = np.multiply(spacing, volumes.volume_size(path)) / x.shape[1:]
        axes = {"orientation": "RAS", "spacing": resized.tolist()}
    return InputFile(x, CHANNELS_FIRST | {"kind": "volume"}, axes)


def _spectrogram(
    path: Path, index: int, sizes: Sequence[int] | None, channels: int | None
) -> InputFile:
    wave = _clip(audio.cut_clips(audio.read_audio(path)), index, path)
    x = audio.mel_spectrogram(wave)
    if channels == 3:
        x = audio.render_spectrogram(x, sizes or x.shape[1:])
    axes = audio.spectrogram_axes(x.shape[1]) | {"start": index * audio.CLIP_SECONDS}
    return InputFile(_floats(x), CHANNELS_FIRST | {"kind": "audio"}, axes, wave)


def _sound_features(path: Path, index: int, extractor: Any) -> InputFile:
    rate = extractor.sampling_rate
    wave, length = soxr.resample(audio.read_audio(path), audio.RATE, rate), WINDOW_SECONDS * rate
    clips = np.split(wave, range(length, len(wave), length))
    wave = _clip(clips, index, path)
    if len(clips) > 1:
        notify(f"{path}: {WINDOW_SECONDS} s are explained; --clip takes 0 to {len(clips) - 1}")
    x = extractor(wave, sampling_rate=rate, return_tensors="pt")
    axes: dict[str, Any] = {"seconds": len(wave) / rate, "start": index * WINDOW_SECONDS}
    if "input_features" in x and hasattr(extractor, "mel_filters"):
        filters = np.asarray(extractor.mel_filters)
        axes["hertz"] = np.linspace(0, rate / 2, len(filters)) @ filters / filters.sum(axis=0)
    return InputFile(x, axes=axes)


def _clip(clips: Any, index: int, path: Path) -> np.ndarray:
    if not 0 <= index < len(clips):
        raise InputError(f"--clip must be from 0 to {len(clips) - 1} for {path}, got {index}")
    return clips[index]


def _array_as_picture(
    path: Path, values: np.ndarray, axis: int | str | None, model: Model
) -> InputFile:
    """The model takes `(channels, y, x)` in [0, 1]."""
    stored = values.shape
    values = values[0] if values.ndim == 4 and len(values) == 1 else np.atleast_2d(values)
    if values.ndim == 2:
        values = values[None]
    elif axis in (-1, len(stored) - 1) or (axis == "auto" and len(values) not in (1, 3)):
        values = np.moveaxis(values, -1, 0)
    if values.ndim != 3 or len(values) not in (1, 3):
        raise InputError(f"{path}: the model takes a grey or RGB image, not the shape {stored}")
    if values.dtype == np.uint8:
        if model.crop:
            return _cropped(values.repeat(3 // len(values), axis=0), model)
        values = values / 255
    if values.min() < -0.01 or values.max() > 1.01:
        raise InputError(
            f"{path} runs from {values.min():.3g} to {values.max():.3g}, but the model takes "
            "uint8, or values in [0, 1], and normalises them itself"
        )
    return InputFile(_floats(values), CHANNELS_FIRST)
