import shutil

import numpy as np
import pytest

from mupax import InputError
from tasks.data.audio import mel_spectrogram, read_audio
from tasks.data.errors import MissingDataError
from tasks.data.gtzan import Gtzan
from tests.tasks.data.files import everything, place, split_of, write_image, write_track

FILTERED = Gtzan(split="fault_filtered")


def write_genres(root, suffix=".wav", count=4, seconds=0.2):
    for offset, genre in enumerate(("blues", "jazz")):
        for n in range(count):
            write_track(root / genre / f"{genre}.{n:05d}{suffix}", 2 * n + offset, seconds)


def write_lists(folder, **numbers):
    for name, n in numbers.items():
        text = f"blues/blues.{n:05d}.wav\n\n jazz\\JAZZ.{n:05d}.wav \n"
        place(folder / f"{name}_filtered.txt").write_text(text, "utf-16", newline="\r\n")


@pytest.mark.parametrize(
    ("folder", "suffix"), [("genres", ".au"), ("archive/Data/genres_original", ".WAV")]
)
def test_each_layout_is_found_from_its_folder_or_above(data, cache, folder, suffix):
    root = data / folder
    write_genres(root, suffix)
    write_image(root.parent / "a_images/blues/blues00000.png", 0)
    for name in ("input.mf", f"blues/._blues.00000{suffix}", "jazz/jazz.00054.wav"):
        (root / name).write_bytes(b"not a sound")
    dataset = Gtzan().load(data, cache)
    assert (dataset.names, dataset.shape) == (("blues", "jazz"), (1, 150, 193))
    assert len(everything(dataset)) == 8
    assert list(dataset.skipped) == ["jazz/jazz.00054.wav"]
    assert Gtzan().load(root, cache).digest == dataset.digest


def test_clips_are_consecutive_and_identical_tracks_share_a_group(data, cache):
    write_genres(data, seconds=6.5)
    shutil.copy(data / "blues/blues.00001.wav", data / "jazz/jazz.00009.wav")
    samples = everything(Gtzan().load(data, cache))
    assert len(samples) == 18
    expected = mel_spectrogram(read_audio(data / "jazz/jazz.00002.wav")[66150:132300])
    np.testing.assert_allclose(samples["jazz/jazz.00002.wav#1"].load(), expected, atol=1e-5)
    assert samples["jazz/jazz.00009.wav#1"].group == samples["blues/blues.00001.wav#0"].group


def test_a_converted_copy_is_not_a_second_track(data, cache):
    write_genres(data, ".wav")
    write_genres(data, ".mp3")
    assert [name[-6:] for name in everything(Gtzan().load(data, cache))] == [".wav#0"] * 8


def test_render_changes_shape_axes_and_digest(data, cache):
    write_genres(data)
    plain, rendered = Gtzan().load(data, cache), Gtzan(render=[308, 775]).load(data, cache)
    assert rendered.shape == rendered.test[0].load().shape == (3, 308, 775)
    assert len(rendered.axes["hertz"]) == 308
    assert rendered.test[0].digest != plain.test[0].digest


def test_fault_filtered_lists_decide_the_split(data, cache):
    write_genres(data / "genres", ".au")
    write_lists(data / "splits", train=0, valid=1, test=2)
    assert split_of(FILTERED.load(data / "genres", cache)) == {
        f"{genre}/{genre}.{n:05d}.au#0": split
        for genre in ("blues", "jazz")
        for n, split in enumerate(("train", "validation", "test"))
    }


@pytest.mark.parametrize(
    ("numbers", "cause"),
    [
        ({"train": 0, "valid": 1}, r"needs test_filtered\.txt"),
        ({"train": 0, "valid": 1, "test": 0}, r"line 1: blues\.00000 is in train_filtered"),
        ({"train": 0, "valid": 1, "test": 77}, r"test_filtered\.txt names no track"),
    ],
)
def test_bad_split_lists_are_an_error(data, cache, numbers, cause):
    write_genres(data)
    write_lists(data, **numbers)
    with pytest.raises(InputError, match=cause):
        FILTERED.load(data, cache)


def test_a_music_collection_is_not_gtzan(data):
    write_track(data / "rock/song.wav", 0)
    write_track(data / "pop/song.wav", 1)
    with pytest.raises(MissingDataError):
        Gtzan().locate(data)
