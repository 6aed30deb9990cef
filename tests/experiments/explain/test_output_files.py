import errno
import io
from pathlib import Path

import nibabel
import numpy as np
import pytest
import soundfile

from experiments.evaluation.mask_rules import MaskRule
from experiments.explain import outputs
from mupax.grid import ChunkGrid
from mupax.plots.content import InputView, Map
from tasks.data.formats import audio


@pytest.fixture
def drawn(monkeypatch):
    """What each picture was asked to show. The picture itself is left empty."""
    calls = []

    def draw(shown, maps, title):
        calls.append((shown, maps))
        return outputs.plt.figure(figsize=(0.1, 0.1))

    monkeypatch.setattr(outputs, "draw", draw)
    return calls


@pytest.mark.parametrize("oriented", [True, False])
def test_a_volume_gets_its_place_in_space_and_is_kept_by_chunk(tmp_path, drawn, oriented):
    affine = np.diag([-1.0, 2, 5, 1]) if oriented else None
    nibabel.Nifti1Image(np.zeros((8, 8, 4), np.float32), affine).to_filename(tmp_path / "scan.nii")
    values = np.random.default_rng(0).random((4, 4, 4))
    values[:2] += 0.5
    maps = [
        Map(values, label, kept=values > np.median(values))
        for label in ("A", "Grad-CAM", "gradcam")
    ]
    written = outputs.write_outputs(
        InputView(values), maps, "", tmp_path, volume=tmp_path / "scan.nii", chunk=(2, 2, 2)
    )
    assert [path.name.removeprefix("explanation") for path in written] == [
        ".png", ".nii.gz", "_gradcam.nii.gz", "_gradcam_3.nii.gz",
    ]  # fmt: skip
    ((shown, maps),) = drawn
    assert (shown.orientation, shown.spacing) == (("RAS", [2, 4, 5]) if oriented else (None, None))
    assert maps[0].kept[:2].all() and not maps[0].kept[2:].any()


def clip():
    wave = np.sin(np.arange(audio.RATE * audio.CLIP_SECONDS) / 10).astype(np.float32)
    values = audio.mel_spectrogram(wave)[0]
    return wave, InputView(values), [Map(values, kept=np.ones(values.shape))]


def test_a_sound_that_is_kept_whole_is_written_whole(tmp_path, drawn):
    wave, shown, maps = clip()
    outputs.write_outputs(shown, maps, "", tmp_path, wave=wave)
    np.testing.assert_allclose(soundfile.read(tmp_path / "explanation.wav")[0], wave, atol=1e-5)
    row = shown.values.mean(axis=1).argmax()
    assert drawn[0][0].hertz[row] == pytest.approx(audio.RATE / 20 / np.pi, abs=20)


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


def test_half_of_an_odd_number_of_chunks_leaves_no_speckled_one(tmp_path, drawn):
    values = np.kron(np.arange(9.0).reshape(3, 3), np.ones((4, 4)))
    kept = MaskRule().mask(values, values[None], ChunkGrid((12, 12), (4, 4)), seed=0)
    outputs.write_outputs(InputView(values), [Map(values, kept=kept)], "", tmp_path, chunk=(4, 4))
    np.testing.assert_array_equal(drawn[0][1][0].kept, values > 4)
