import sys

import av
import numpy as np
import pytest
import soundfile

from mupax import InputError
from tasks.data.errors import LIMITS
from tasks.data.formats.audio import RATE, read_audio

TIME = np.arange(2 * RATE) / RATE
WAVE = 0.3 * np.sin(2 * np.pi * 440 * TIME) + np.random.default_rng(0).normal(0, 0.01, len(TIME))


def saved(path, wave=WAVE, **options):
    soundfile.write(path, wave, RATE, **options)
    return bytearray(path.read_bytes())


def encoded(path, codec, **options):
    tone = 0.3 * np.sin(2 * np.pi * 440 * np.arange(96000) / 48000)
    frame = av.AudioFrame.from_ndarray(np.float32([1.5 * tone, 0.5 * tone]), "fltp", "stereo")
    frame.sample_rate, frame.pts = 48000, 0
    with av.open(path, "w", options=options) as container:
        stream = container.add_stream(codec, 48000, layout="stereo")
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return path


@pytest.mark.parametrize(
    ("name", "codec"),
    [("m4a", "aac"), ("m4a", "alac"), ("aac", "aac"), ("opus", "libopus"), ("webm", "libopus")],
)
def test_compressed_sound_keeps_its_length_pitch_and_level(tmp_path, name, codec):
    wave = read_audio(encoded(tmp_path / f"a.{name}", codec))
    assert len(wave) / RATE == pytest.approx(2, abs=0.05)
    second = wave[RATE // 2 :][:RATE]
    assert np.abs(np.fft.rfft(second)).argmax() == 440
    assert second.std() == pytest.approx(0.3 / np.sqrt(2), rel=0.03)


@pytest.mark.parametrize("stated", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_an_unfinished_wav_is_read_to_its_end(tmp_path, stated):
    content = saved(tmp_path / "whole.wav")
    content[4:8] = min(stated + 36, 2**32 - 1).to_bytes(4, "little")
    content[40:44] = stated.to_bytes(4, "little")
    (tmp_path / "a.wav").write_bytes(content)
    np.testing.assert_array_equal(
        read_audio(tmp_path / "a.wav"), read_audio(tmp_path / "whole.wav")
    )


@pytest.mark.parametrize(
    ("name", "tail"),
    [
        ("a.wav", b"LIST" + (900).to_bytes(4, "little") + b"x" * 900),
        ("a.wav", bytes(900)),
        ("a.mp3", b"TAG" + bytes(125)),
    ],
    ids=["chunk", "padding", "ID3v1"],
)
def test_tags_after_the_sound_are_not_sound(tmp_path, name, tail):
    content = saved(tmp_path / name)
    expected = read_audio(tmp_path / name)
    (tmp_path / name).write_bytes(content + tail)
    np.testing.assert_array_equal(read_audio(tmp_path / name), expected)


@pytest.mark.parametrize("whole", [4036, 36 + 2 * len(WAVE)])
def test_a_wav_that_goes_on_past_its_header_is_named(tmp_path, whole):
    content = saved(tmp_path / "a.wav")
    content[4:8], content[40:44] = whole.to_bytes(4, "little"), (4000).to_bytes(4, "little")
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.wav: goes on past"):
        read_audio(tmp_path / "a.wav")


def test_a_piped_flac_is_read_within_the_limits(tmp_path, monkeypatch):
    content = saved(tmp_path / "whole.flac")
    content[22:26] = bytes(4)
    (tmp_path / "a.flac").write_bytes(content)
    expected = read_audio(tmp_path / "whole.flac")
    np.testing.assert_array_equal(read_audio(tmp_path / "a.flac"), expected)
    monkeypatch.setitem(LIMITS, "seconds", 0)
    with pytest.raises(InputError, match="seconds; the limit"):
        read_audio(tmp_path / "a.flac")


@pytest.mark.parametrize("loud_first", [False, True])
def test_an_mp3_that_states_no_length_is_read_whole(tmp_path, loud_first):
    parts = [np.zeros(2 * RATE), np.random.default_rng(0).normal(0, 0.2, RATE)]
    wave = np.concatenate(parts[::-1] if loud_first else parts)
    content = saved(tmp_path / "a.mp3", wave, bitrate_mode="VARIABLE", compression_level=0.3)
    second_frame = content.index(content[:2], content.index(b"Xing") + 150)
    (tmp_path / "a.mp3").write_bytes(content[second_frame:])
    assert len(read_audio(tmp_path / "a.mp3")) / RATE == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg"])
def test_joined_files_are_read_whole(tmp_path, name):
    content = saved(tmp_path / name) + saved(tmp_path / name, WAVE[:RATE] / 3)
    (tmp_path / name).write_bytes(content)
    wave = read_audio(tmp_path / name)
    assert len(wave) / RATE == pytest.approx(3, abs=0.2)
    assert wave[-RATE // 2 : -RATE // 4].std() == pytest.approx(0.1 / np.sqrt(2), rel=0.1)


@pytest.mark.parametrize(
    "kind", ["wav", "aiff", "au", "w64", "rf64", "flac", "mp3", "ogg", "opus", "m4a", "webm"]
)
def test_a_file_cut_short_is_named(tmp_path, kind):
    path = tmp_path / f"cut.{kind}"
    if kind == "m4a":
        encoded(path, "aac", movflags="faststart")
    elif kind in ("opus", "webm"):
        encoded(path, "libopus")
    else:
        saved(path, np.tile(WAVE, 2))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match=rf"cut\.{kind}: (is cut short|cannot be read)"):
        read_audio(path)


def test_only_what_needs_the_extra_asks_for_it(tmp_path, monkeypatch):
    encoded(tmp_path / "a.m4a", "aac")
    saved(tmp_path / "a.mp3")
    (tmp_path / "bad.wav").write_bytes(bytes(range(256)) * 9)
    monkeypatch.setitem(sys.modules, "av", None)
    assert len(read_audio(tmp_path / "a.mp3")) == len(WAVE)
    with pytest.raises(InputError, match=r"bad\.wav: cannot be read"):
        read_audio(tmp_path / "bad.wav")
    with pytest.raises(InputError, match=r"pip install 'mupax\[audio\]'$"):
        read_audio(tmp_path / "a.m4a")
