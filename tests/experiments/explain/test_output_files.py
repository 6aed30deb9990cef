import errno
import io
from pathlib import Path

import nibabel
import numpy as np
import pytest
import soundfile

from experiments.explain import outputs
from mupax.plots.content import InputView, Map
from tasks.data import audio


@pytest.fixture
def drawn(monkeypatch):
    """What each picture was asked to show. The picture itself is left empty."""
    calls = []

    def draw(shown, maps, title):
        calls.append((shown, maps))
        return outputs.plt.figure(figsize=(0.1, 0.1))

    monkeypatch.setattr(outputs, "draw", draw)
    return calls


def clip():
    wave = np.sin(np.arange(audio.RATE * audio.CLIP_SECONDS) / 10).astype(np.float32)
    values = audio.mel_spectrogram(wave)[0]
    return wave, InputView(values), {"explanation": Map(values, kept=np.ones(values.shape))}


def test_a_sound_that_is_kept_whole_is_written_whole(tmp_path, drawn):
    wave, shown, maps = clip()
    outputs.write_outputs(shown, maps, "", tmp_path, wave=wave)
    np.testing.assert_allclose(soundfile.read(tmp_path / "explanation.wav")[0], wave, atol=1e-5)


def test_a_full_disk_names_the_sound_and_leaves_no_part_of_it(tmp_path, drawn, monkeypatch):
    class SmallDisk(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > 10_000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    wave, shown, maps = clip()
    outputs.write_outputs(shown, maps, "", tmp_path / "first", wave=wave)  # Does the imports.
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda path, mode: SmallDisk(path, mode))
        with pytest.raises(OSError, match=r"No space left.*explanation\.wav"):
            outputs.write_outputs(shown, maps, "", tmp_path / "full", wave=wave)
    assert [path.name for path in (tmp_path / "full").iterdir()] == ["explanation.png"]


@pytest.mark.parametrize("oriented", [True, False])
def test_a_volume_gets_its_place_in_space(explain, oriented):
    affine, voxels = np.diag([-1.0, 2, 5, 1]), np.random.default_rng(0).random((8, 8, 4))
    nibabel.Nifti1Image(voxels, affine if oriented else None).to_filename("scan.nii")
    explain("scan.nii", "--size", "4", model=lambda x: x.sum(axis=(1, 2, 3, 4)))
    view = explain.drawn[-1][0]
    assert (view.orientation, view.spacing) == (("RAS", [2, 4, 5]) if oriented else (None, None))


def test_a_spectrogram_gets_its_frequencies(explain):
    soundfile.write("tone.wav", clip()[0], audio.RATE)
    explain("tone.wav", "--samples", "32", model=lambda x: x.mean(axis=(1, 2, 3)))
    view = explain.drawn[-1][0]
    row = view.channels.mean(axis=(1, 2)).argmax()
    assert view.hertz[row] == pytest.approx(audio.RATE / 20 / np.pi, abs=20)
