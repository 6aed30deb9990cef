import pickle
import sys
import zipfile

import nibabel
import numpy as np
import pytest
import skimage.data
import soundfile
import timm
import torch
from PIL import Image
from safetensors.torch import save_file

import mupax
from experiments.cli import main
from tests.experiments.tiny import TINY
from tests.mupax.networks import small_cnn

pytestmark = pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")

FACTORIES = """
import torch

class Two(torch.nn.Module):
    def forward(self, x, age): return x

def brightness_in(*region):
    return lambda x: 9 * x[(slice(None), ..., *region)].reshape(len(x), -1).mean(axis=1)

low_bands = lambda: brightness_in(slice(10, 30), slice(None))
right_front_top = lambda: brightness_in(slice(-4, None), slice(-4, None), slice(-4, None))
third_column = lambda: lambda x: x[:, 2] + 0.01 * x.sum(axis=1)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "my_models", raising=False)
    (tmp_path / "my_models.py").write_text(FACTORIES)
    Image.fromarray(skimage.data.chelsea()).save("my cat.PNG")


def explain(*words):
    return main(["explain", *words, "device=cpu"])


def test_a_timm_model_takes_its_classes_from_local_weights():
    network = timm.create_model("test_efficientnet", num_classes=3)
    network.classifier.bias.data[2] = 99
    save_file(network.state_dict(), "mine.safetensors")
    options = ["--model", "test_efficientnet", "--weights", "mine.safetensors", "--samples", "8"]
    assert explain("my cat.PNG", *options) == 0
    assert mupax.Explanation.load("explanation.npz").target == 2


@pytest.mark.parametrize("method", ["mupax", "gradcam"])
def test_a_tasks_model_reads_the_file_as_the_task_does(out, capsys, method):
    options = ["--model", "cats_dogs", "--method", method, "--target", "blue", "--paper"]
    assert explain("my cat.PNG", *options, *TINY[1:], f"out_dir={out}") == 0
    said = capsys.readouterr()
    assert "training" not in said.err.replace("training,", "")
    assert "trained on synthetic data" in said.out
    assert ("chunk=[4, 4], samples=100" in said.out) == (method == "mupax")
    assert np.load("explanation.npz")["input"].shape == (3, 32, 32)


def test_the_sound_keeps_the_bands_that_the_model_hears():
    time = np.arange(4 * 44100) / 44100
    tones = sum(np.sin(2 * np.pi * hertz * time) for hertz in (440, 5000)) / 3
    soundfile.write("tones.flac", np.stack([tones, tones], axis=1), 44100)
    options = ["--model", "my_models:low_bands", "--samples", "200", "method.mask.keep=0.134"]
    options.append("task.chunk=[5,null]")
    assert explain("tones.flac", *options) == 0
    sound, rate = soundfile.read("explanation.wav")
    amplitude = np.abs(np.fft.rfft(sound)) * 2 / len(sound)
    assert len(sound) == 3 * rate
    assert (amplitude[3 * 440], amplitude[3 * 5000]) == pytest.approx((1 / 3, 0), abs=0.01)


def test_the_nifti_map_lies_on_the_original():
    # Stored with its axes running down, left and forwards.
    affine = np.array([[0, -2, 0, 5], [0, 0, 1.5, -7], [-3, 0, 0, 9], [0, 0, 0, 1]])
    voxels = np.random.default_rng(0).integers(500, 900, (12, 24, 36)).astype(np.int16)
    nibabel.save(nibabel.Nifti1Image(voxels, affine), "scan.nii.gz")
    options = ["--model", "my_models:right_front_top", "--size", "12", "task.chunk=[4,4,4]"]
    assert explain("scan.nii.gz", *options, "--window", "0", "1000", "--samples", "200") == 0
    written = nibabel.load("explanation.nii.gz")
    np.testing.assert_allclose(written.affine, affine)
    expected = np.zeros(voxels.shape, dtype=bool)
    expected[:4, :8, -12:] = True
    assert written.get_fdata()[expected].min() > np.quantile(written.get_fdata()[~expected], 0.97)


def test_an_array_reaches_the_model_in_its_own_shape():
    np.save("row.npy", np.arange(1, 9))
    assert explain("row.npy", "--model", "my_models:third_column") == 0
    assert mupax.Explanation.load("explanation.npz").scores.argmax() == 2


def refuse(*_args, **_options):
    pytest.fail("something was unpickled")


def test_an_exported_program_is_explained_without_unpickling(monkeypatch, capsys):
    network, x = small_cnn().eval(), torch.rand(3, 14, 14)
    np.save("x.npy", x.numpy())
    torch.export.save(torch.export.export(network, (x[None],)), "model.pt2")
    with zipfile.ZipFile("model.pt2") as source, zipfile.ZipFile("pickled.pt2", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b'pickle": false', b'pickle": true'))
    monkeypatch.setattr(torch, "load", refuse)
    monkeypatch.setattr(pickle, "loads", refuse)

    assert explain("x.npy", "--model", "model.pt2", "--samples", "40") == 0
    expected = mupax.explain(network, x, samples=40)
    np.testing.assert_allclose(np.load("explanation.npz")["losses"], expected.losses, rtol=1e-4)
    assert explain("my cat.PNG", "--model", "model.pt2", "--method", "ig") == 0
    assert np.load("explanation.npz")["input"].shape == (3, 14, 14)
    assert explain("x.npy", "--model", "pickled.pt2") == 2
    assert "stored as a pickle" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.png"], "absent.png: no such file"),
        (["my_models.py"], "unknown kind of file"),
        (["objects.npy"], "pass --model"),
        (["objects.npy", "--model", "my_models:low_bands"], "objects.npy: holds pickled"),
        (["my cat.PNG"], "--model resnet18.a1_in1k --weights FILE"),
        (
            [
                "my cat.PNG",
                "--model",
                "resnet18",
            ],
            "HF_HUB_OFFLINE",
        ),
        (["my cat.PNG", "--model", "org/name"], "--model hf:org/name"),
        (["my cat.PNG", "--model", "hf:./absent"], "no such folder"),
        (["my cat.PNG", "--model", "p.onnx"], "package.module:factory"),
        (["my cat.PNG", "--model", "my_models:Two"], "wrap it in a function"),
        (["my cat.PNG", "--samples", str(10**10)], "--samples is 10,000,000,000"),
        (["my cat.PNG", "--size", "99999"], "--size must be smaller"),
        (["my cat.PNG", "--row", "3"], "--row is for table data"),
        (["my cat.PNG", "--window", "5", "1"], "the lower first"),
        (["my cat.PNG", "--loss", "hinge"], "got 'hinge'"),
        (["my cat.PNG", "--model", "resnt18"], "did you mean resnet18"),
        (["my cat.PNG", "--model", "mine.pth"], "never loaded"),
        (["my cat.PNG", "--model", "absent.pt2"], "absent.pt2"),
        (["my cat.PNG", "--model", "my_models:absent"], "no attribute 'absent'"),
        (["my cat.PNG", "--method", "lmie"], "did you mean lime"),
        (["my cat.PNG", "--model", "my_models:low_bands", "--target", "2"], "has one output"),
        (["my cat.PNG", "--size", "1x2x3"], "2 positive sizes"),
    ],
)
def test_mistakes_get_one_line(words, message, capsys):
    np.save("objects.npy", np.array([{}]))
    assert explain(*words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
