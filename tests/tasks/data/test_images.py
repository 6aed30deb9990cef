import numpy as np
import pytest
from PIL import Image

from tasks.data.folders import ClassFolders
from tasks.data.formats.images import read_image
from tests.tasks.data.files import everything, pixels, place, write_dicom

GREY = pixels(0, (8, 8))


def write_exposures(root, dtype, offset=0):
    """Alone, the darkest would pass for 8 bits and the next for 10."""
    exposures = {}
    for n in range(1, 13):
        name = f"{'ab'[n % 2]}/{n}.tif"
        exposures[name] = GREY.astype(dtype) * n + offset
        Image.fromarray(exposures[name]).save(place(root / name))
    return exposures


@pytest.mark.parametrize(
    ("dtype", "offset", "window", "expected"),
    [
        (np.uint16, 0, None, (0, 4095)),
        (np.uint16, 0, [100, 900], (100, 900)),
        (np.float32, -50, None, (GREY.min() - 50.0, GREY.max() * 12.0 - 50)),
    ],
)
def test_all_images_of_a_set_share_one_range(data, cache, dtype, offset, window, expected):
    exposures = write_exposures(data, dtype, offset)
    dataset = ClassFolders(size=8, grey=True, window=window).load(data, cache)
    for name, sample in everything(dataset).items():
        values = np.interp(exposures[name], expected, (0, 1))
        np.testing.assert_allclose(sample.load()[0], values, atol=1e-5)
        alone = read_image(data / name, 8, True, **dataset.axes)
        np.testing.assert_array_equal(alone, sample.load())


def test_files_that_state_their_range_keep_it(data, cache):
    write_exposures(data, np.uint16)
    Image.fromarray(GREY).save(data / "a/photo.png")
    write_dicom(data / "a/1.2.840.7", GREY.astype(np.uint16), bits=10)
    samples = everything(ClassFolders(size=8, grey=True).load(data, cache))
    np.testing.assert_allclose(samples["a/photo.png"].load()[0], GREY / 255, atol=1e-5)
    np.testing.assert_allclose(samples["a/1.2.840.7"].load()[0], GREY / 1023, atol=1e-5)


def test_a_brighter_file_widens_the_range_and_says_so(data, cache, capsys):
    write_exposures(data, np.uint16)
    source = ClassFolders(size=8, grey=True)
    source.load(data, cache)
    Image.fromarray(GREY.astype(np.uint16) * 257).save(data / "a/bright.png")
    samples = everything(source.load(data, cache))
    np.testing.assert_allclose(samples["b/1.tif"].load()[0], GREY / 65535, atol=1e-7)
    assert "leaves 12 nearly black" in capsys.readouterr().err


def test_the_readers_are_where_the_released_manual_has_them(tmp_path):
    from tasks.data import audio, images, volumes
    from tests.tasks.data.files import write_image, write_track, write_volume

    assert images.read_image(write_image(tmp_path / "a.png", 0)).shape == (3, 12, 16)
    assert volumes.read_volume(write_volume(tmp_path / "a.nii", 0)).shape == (1, 6, 5, 4)
    (clip,) = audio.cut_clips(audio.read_audio(write_track(tmp_path / "a.wav", 0)))
    assert audio.mel_spectrogram(clip).shape == (1, 150, 193)
