import os
import subprocess
import sys

import librosa
import numpy as np
import pytest
import soundfile
from matplotlib import colormaps
from scipy.signal import ShortTimeFFT

from mupax import InputError
from tasks.data.audio import (
    cut_clips,
    mel_spectrogram,
    read_audio,
    render_spectrogram,
    spectrogram_axes,
)


def tones(rate, seconds=1):
    time = np.arange(rate * seconds) / rate
    return 0.3 * np.sin(2 * np.pi * 440 * time) + 0.2 * np.sin(2 * np.pi * 1500 * time)


@pytest.mark.parametrize("stereo", [False, True])
@pytest.mark.parametrize("rate", [8000, 22050, 48000])
@pytest.mark.parametrize("format_", ["WAV", "AU", "FLAC", "MP3"])
def test_any_format_rate_and_channels_give_the_clean_wave(tmp_path, format_, rate, stereo):
    wave = tones(rate)[:, None] * ([1.4, 0.6] if stereo else [1])
    options = {"compression_level": 0, "bitrate_mode": "CONSTANT"} if format_ == "MP3" else {}
    soundfile.write(tmp_path / "é track.WAV", wave, rate, format=format_, **options)
    read = read_audio(tmp_path / "é track.WAV")
    assert read.shape == (22050,)
    tolerance = 0.03 if format_ == "MP3" else 1e-3
    np.testing.assert_allclose(read[2000:-2000], tones(22050)[2000:-2000], atol=tolerance)


CLIP = (tones(22050, 3) + np.random.default_rng(0).normal(0, 1e-3, 66150)).astype(np.float32)
BY_LIBROSA = """
import librosa, numpy as np
clip = np.load("clip.npy")
power = librosa.feature.melspectrogram(y=clip, sr=22050, n_fft=2048, hop_length=344, n_mels=150)
np.save("decibels.npy", librosa.power_to_db(power, ref=np.max, top_db=80))
"""


def test_spectrogram_equals_scipys_power_in_mel_bands():
    transform = ShortTimeFFT.from_window("hann", 22050, 2048, 2048 - 344)
    filters = librosa.filters.mel(sr=22050, n_fft=2048, n_mels=150)
    power = filters @ transform.spectrogram(CLIP, p0=0, p1=193)
    expected = np.maximum(10 * np.log10(power / power.max()), -80) / 80 + 1
    spectrogram = mel_spectrogram(CLIP)
    assert spectrogram.shape == (1, 150, 193)
    np.testing.assert_allclose(spectrogram[0], expected, atol=1e-4)


@pytest.mark.slow
def test_spectrogram_equals_librosas(tmp_path):
    """In another process, since this part of librosa cannot load without numba's compiler."""
    np.save(tmp_path / "clip.npy", CLIP)
    compiling = os.environ | {"NUMBA_DISABLE_JIT": "0"}
    subprocess.run([sys.executable, "-c", BY_LIBROSA], cwd=tmp_path, env=compiling, check=True)
    expected = np.load(tmp_path / "decibels.npy") / 80 + 1
    np.testing.assert_allclose(mel_spectrogram(CLIP)[0], expected, atol=1e-4)


def test_axes_give_librosas_band_centres():
    expected = librosa.mel_frequencies(152, fmax=11025)[1:-1]
    np.testing.assert_allclose(spectrogram_axes()["hertz"], expected)


def test_silence_is_zero():
    assert not mel_spectrogram(np.zeros(66150, np.float32)).any()


def test_short_track_is_padded_and_a_remainder_is_dropped():
    np.testing.assert_array_equal(cut_clips(np.ones(10)), [np.arange(66150) < 10])
    np.testing.assert_array_equal(cut_clips(np.arange(140000))[:, 0], [0, 66150])


def test_picture_keeps_the_lowest_band_first():
    spectrogram = np.zeros((1, 150, 193), np.float32)
    spectrogram[:, :20] = 1
    picture = render_spectrogram(spectrogram, [308, 775])
    assert picture.shape == (3, 308, 775)
    expected = colormaps["magma"]([1.0, 0.0])[:, :3]
    np.testing.assert_allclose(picture[:, [0, -1], 400].T, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("wave", "rate", "cause"),
    [([], 8000, "no sound"), ([0, np.nan], 8000, "NaN"), ([0.0] * 2000, 1, "limit is 1,800")],
)
def test_unusable_sound_is_named(tmp_path, wave, rate, cause):
    soundfile.write(tmp_path / "bad.wav", np.array(wave), rate, subtype="FLOAT")
    with pytest.raises(InputError, match=rf"bad\.wav.*{cause}"):
        read_audio(tmp_path / "bad.wav")
