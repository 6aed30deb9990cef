"""How sound becomes samples: clips, as the paper's mel spectrograms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from tasks.data.formats.audio import RATE, read_audio
from tasks.data.formats.levels import to_levels
from tasks.data.pipeline.cache import Recipe

CLIP_SECONDS = 3
WINDOW = 2048
HOP = 344
BANDS = 150
RANGE_DB = 80


def cut_clips(wave: np.ndarray) -> np.ndarray:
    """Whole clips, one a row. A track shorter than one clip is padded with silence."""
    length = RATE * CLIP_SECONDS
    wave = np.pad(wave, (0, max(0, length - len(wave))))
    return wave[: len(wave) // length * length].reshape(-1, length)


def mel_spectrogram(clip: np.ndarray) -> np.ndarray:
    """Float32 `(1, BANDS, time)`, lowest band first: 1 at the peak, 0 from `RANGE_DB` below it.

    The power equals `librosa.feature.melspectrogram`'s, whose first use in a new environment
    spends 20 s compiling code that this does not need.
    """
    frames = sliding_window_view(np.pad(clip, WINDOW // 2), WINDOW)[::HOP]
    spectra = np.fft.rfft(frames * np.hanning(WINDOW + 1)[:-1])
    power = _mel_filters() @ np.square(np.abs(spectra)).T
    floor_db = -100
    decibels = 10 * np.log10(np.maximum(power, 10 ** (floor_db / 10)))
    # Measured against its own peak, silence would come out as all ones.
    peak = max(decibels.max(), floor_db + RANGE_DB)
    return np.clip(1 + (decibels - peak) / RANGE_DB, 0, 1).astype(np.float32)[None]


def filter_clip(clip: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The sound that is left under a mask of its spectrogram, of any size, lowest band first."""
    from scipy.signal import ShortTimeFFT

    transform = ShortTimeFFT.from_window("hann", RATE, WINDOW, WINDOW - HOP)
    centres = spectrogram_axes(len(kept))["hertz"]
    rows = np.interp(transform.f, centres, np.arange(len(kept))).round().astype(int)
    columns = np.interp(transform.t(len(clip)), [0, CLIP_SECONDS], [0, kept.shape[1] - 1])
    gains = kept[np.ix_(rows, columns.round().astype(int))]
    return transform.istft(transform.stft(clip) * gains, k1=len(clip)).astype(np.float32)


@cache
def _mel_filters() -> np.ndarray:
    # Imported here, so that a warm cache never waits for numba to start.
    import librosa

    return librosa.filters.mel(sr=RATE, n_fft=WINDOW, n_mels=BANDS)


@dataclass(frozen=True)
class AudioRecipe(Recipe):
    settings: tuple[int, ...] = (RATE, CLIP_SECONDS, WINDOW, HOP, BANDS, RANGE_DB)

    def __call__(self, path: Path) -> Iterator[np.ndarray]:
        for clip in cut_clips(read_audio(path)):
            yield to_levels(mel_spectrogram(clip))

    @property
    def axes(self) -> dict[str, Any]:
        return spectrogram_axes()


def render_spectrogram(spectrogram: np.ndarray, size: Sequence[int]) -> np.ndarray:
    """A `(3, height, width)` picture in librosa's usual colours, still lowest band first."""
    from matplotlib import colormaps

    resized = Image.fromarray(spectrogram[0]).resize((size[1], size[0]), Image.Resampling.BILINEAR)
    colours = colormaps["magma"](np.arange(256))[:, :3].T.astype(np.float32)
    return colours.take(np.minimum(np.asarray(resized) * 256, 255).astype(np.uint8), axis=1)


def band_hertz(bands: np.ndarray) -> np.ndarray:
    """The centre frequencies of mel bands, which may be fractional, on Slaney's scale."""
    step = np.log(6.4) / 27
    mels = (bands + 1) / (BANDS + 1) * (15 + np.log(RATE / 2 / 1000) / step)
    return np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(step * (mels - 15)))


def spectrogram_axes(rows: int = BANDS) -> dict[str, Any]:
    """`Dataset.axes` for spectrograms resized to so many rows."""
    bands = (np.arange(rows) + 0.5) * BANDS / rows - 0.5
    return {"seconds": CLIP_SECONDS, "hertz": band_hertz(bands).tolist()}
