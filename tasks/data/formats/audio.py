"""Decode a sound file to its end: through soundfile, and PyAV for what that lacks."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

from mupax import InputError
from tasks.data.errors import UnreadableFileError, reading, refuse_beyond_limit

RATE = 22050

_FOR_PYAV = (".m4a", ".aac", ".wma", ".webm", ".mp4")
# FFmpeg also knows playlists, which would have it open other files and addresses.
_CONTAINERS = "mov,matroska,asf,aac,mp3,ogg,flac,wav,aiff,caf"
# Some writers count a few bytes wrongly, and codecs pad their ends.
_WHOLE_ENOUGH = 0.99
_PADDING_SECONDS = 0.2
# A writer that cannot seek back leaves a length of 0, or one above this.
_UNKNOWN_LENGTH = 0x7F000000
# libsndfile takes a file of the wrong length as it is, and gives the stated bytes only in its log.
_STATED_BYTES = re.compile(r"^ *(?:RIFF|RIFX|FORM|riff|Riff size|Data Size) *: (\d+)", re.M)
_LOST_AT = re.compile(r"(?:Unknown chunk marker|Have 0 marker).* at position (\d+)")


def read_audio(path: Path) -> np.ndarray:
    """Float32 mono at `RATE`."""
    with reading(path, "audio"):
        decoded = None if path.name.lower().endswith(_FOR_PYAV) else _by_soundfile(path)
        wave, rate = decoded or _by_pyav(path)
    if not np.isfinite(wave).all():
        raise UnreadableFileError(path, "has NaN or infinite samples")
    return wave if rate == RATE else soxr.resample(wave, rate, RATE)


def _by_soundfile(path: Path) -> tuple[np.ndarray, int] | None:
    """None for a stream that states no length, or goes on past it, as joined files do."""
    size = path.stat().st_size
    with path.open("rb", buffering=0) as file:
        try:
            with soundfile.SoundFile(file.fileno(), closefd=False) as sound:
                log = sound.extra_info
                if "lacks an end-of-stream bit" in log and "Junk after the last page" in log:
                    raise UnreadableFileError(path, "is cut short: it ends within an Ogg page")
                if not 0 < sound.frames < _UNKNOWN_LENGTH:
                    return None
                refuse_beyond_limit(path, sound.frames * sound.channels, "audio samples")
                refuse_beyond_limit(path, sound.frames // sound.samplerate, "seconds")
                wave = sound.read(sound.frames, dtype="float32", always_2d=True).mean(axis=1)
        except soundfile.LibsndfileError as error:
            raise ValueError(error.error_string.rstrip(".")) from error
        if sound.format in ("MP3", "OGG") and file.tell() < _WHOLE_ENOUGH * size - 256:
            return None
    if (stated := _STATED_BYTES.search(log)) and int(stated[1]) < _UNKNOWN_LENGTH:
        _check_length(path, size, int(stated[1]))
        if int((_LOST_AT.search(log) or stated)[1]) < _WHOLE_ENOUGH * size - 1024:
            raise UnreadableFileError(path, "goes on past the length in its header; save it again")
    # Without this frame, an MP3's length is only a guess.
    if sound.format != "MP3" or re.search(rb"(Xing|Info)\0\0\0", path.read_bytes()):
        _check_length(path, len(wave), sound.frames)
    return wave, sound.samplerate


def _by_pyav(path: Path) -> tuple[np.ndarray, int]:
    try:
        import av
    except ImportError as error:
        # Skipping the file would make a data set depend on the machine.
        raise InputError(f"Reading {path} needs av: pip install 'mupax[audio]'") from error
    options = {"format_whitelist": _CONTAINERS}
    with (
        path.open("rb") as file,
        av.open(file, "r", options=options, metadata_errors="ignore") as container,
    ):
        if not container.streams.audio:
            raise UnreadableFileError(path, "holds no sound")
        stream, stated = container.streams.audio[0], 0.0
        if container.format.name.startswith(("mov", "matroska")):  # The others only guess.
            if stream.duration and stream.time_base:
                stated = float(stream.duration * stream.time_base)
            elif len(container.streams) == 1:
                stated = (container.duration or 0) / av.time_base
        # Joined files can differ in rate.
        parts = [
            (np.concatenate([_mono(frame) for frame in frames]), rate)
            for rate, frames in groupby(
                _frames(av, container, path), lambda frame: frame.sample_rate
            )
        ]
    if not parts:
        raise UnreadableFileError(path, "holds no sound")
    rate = parts[0][1]
    wave = np.concatenate([x if own == rate else soxr.resample(x, own, rate) for x, own in parts])
    _check_length(path, len(wave) / rate, stated - _PADDING_SECONDS)
    return wave, rate


def _check_length(path: Path, present: float, stated: float) -> None:
    if present < _WHOLE_ENOUGH * stated:
        reason = f"is cut short: it has {present / stated:.1%} of the length in its header"
        raise UnreadableFileError(path, reason)


def _frames(av: Any, container: Any, path: Path) -> Iterator[Any]:
    """No header gives a stream's length, so the limits apply as it is decoded."""
    samples, seconds = 0, 0.0
    for packet in container.demux(audio=0):
        try:
            frames = packet.decode()
        except av.InvalidDataError as error:
            # Between joined MP3 or Ogg files lie the tags of the next.
            if container.format.name in ("mp3", "ogg"):
                continue
            raise UnreadableFileError(path, "is cut short or damaged") from error
        for frame in frames:
            samples += frame.samples * len(frame.layout.channels)
            seconds += frame.samples / frame.sample_rate
            refuse_beyond_limit(path, samples, "audio samples")
            refuse_beyond_limit(path, int(seconds), "seconds")
            yield frame


def _mono(frame: Any) -> np.ndarray:
    values = frame.to_ndarray()
    if not frame.format.is_planar:
        values = values.reshape(frame.samples, -1).T
    if values.dtype.kind != "f":
        half = 2 ** (8 * values.itemsize - 1)
        values = values / half - (values.dtype.kind == "u")
    return values.astype(np.float32).mean(axis=0)
