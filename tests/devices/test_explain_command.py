"""`mupax explain` on a simulated GPU gives the CPU's maps, for each kind of model."""

import json
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from PIL import Image
from torch import nn

from experiments.cli import main
from experiments.explain.exported import Exported
from mupax.isolation import seeded_globals
from tests.devices.simulation import simulated
from tests.tasks.models.small_models import save_text_classifier


class WithConstants(nn.Module):
    """Neither its plain tensor nor the device in its graph follows `to`."""

    def __init__(self):
        super().__init__()
        self.layer, self.mean = nn.Linear(3 * 16 * 16, 3), torch.full((3, 1, 1), 0.5)

    def forward(self, x):
        return self.layer((x - self.mean).flatten(1)) + torch.arange(3, device=x.device)


def network():
    with seeded_globals(0):
        features = nn.AvgPool2d(14), nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), nn.ReLU()
        return nn.Sequential(*features, nn.Flatten(), nn.Linear(4 * 14 * 14, 3)).eval()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "mine", SimpleNamespace(make=network))
    Image.fromarray(np.random.default_rng(0).integers(256, size=(16, 16, 3), dtype="u1")).save(
        "a.png"
    )


@pytest.fixture
def compare(monkeypatch):
    # Drawing takes longer than all the rest, and is given NumPy arrays alone.
    monkeypatch.setattr("experiments.cli.explain.write_outputs", lambda *args, **_: [])

    def on_both(*words, kind="cuda"):
        assert main(["explain", *words, "--out", "cpu", "device=cpu"]) == 0
        with simulated(kind, tf32=True) as gpu:
            assert main(["explain", *words, "--out", "gpu"]) == 0
        assert gpu.peak and not gpu.faults
        paths = [*Path("cpu").glob("*.npz")]
        assert paths
        for path in paths:
            expected, found = (np.load(one)["saliency"] for one in (path, Path("gpu", path.name)))
            np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())

    return on_both


@pytest.mark.parametrize("kind", ["cuda", "mps"])
def test_a_factorys_model_by_several_methods(compare, kind):
    methods = ["--method", "mupax,gradcam,ig,occlusion", "--samples", "40", "method.steps=4"]
    compare("a.png", "--model", "mine:make", *methods, kind=kind)


def test_more_masks_bring_the_command_no_more_waits(compare):
    words = ["explain", "a.png", "--model", "mine:make", "--method", "mupax,rise,kernel_shap"]
    waits = []
    for samples in ("20", "100"):
        with simulated("mps") as gpu, pytest.MonkeyPatch.context() as patch:
            patch.setattr("mupax.fast.memory.LARGEST_BATCH", 20)
            assert main([*words, "--samples", samples]) == 0
        waits.append(gpu.waits)
    assert waits[0] == waits[1]


def test_a_number_as_the_target(compare):
    methods = ["--method", "rise,ig", "--samples", "40", "method.steps=4"]
    compare("a.png", "--model", "mine:make", "--loss", "mse", *methods, kind="mps")


def test_a_text(compare):
    save_text_classifier("small")
    Path("a.txt").write_text("the film was dull")
    compare("a.txt", "--model", "hf:small", "--method", "occlusion")


def export():
    model = WithConstants()
    torch.export.save(torch.export.export(model, (torch.ones(4, 3, 16, 16),)), "model.pt2")
    return model


def test_an_exported_program_with_constants(compare):
    export()
    compare("a.png", "--model", "model.pt2", "--method", "occlusion,ig")


def test_a_program_exported_on_a_gpu_opens_without_one():
    model, x = export(), torch.rand(2, 3, 16, 16)
    cpu, cuda = (json.dumps({"type": t, "index": i}) for t, i in (("cpu", None), ("cuda", 3)))
    with zipfile.ZipFile("model.pt2") as source, zipfile.ZipFile("gpu.pt2", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(cpu.encode(), cuda.encode()))
    assert cuda.encode() in Path("gpu.pt2").read_bytes()
    torch.testing.assert_close(Exported(Path("gpu.pt2"))(x), model(x))


def test_a_tasks_model_is_trained_explained_and_drawn(out):
    own = ["task.data.synthetic=40", "task.train.epochs=1", "task.samples=40"]
    with simulated("cuda") as gpu:
        assert main(["explain", "a.png", "--model", "cats_dogs", f"out_dir={out}", *own]) == 0
    assert gpu.peak and not gpu.faults and Path("explanation.png").stat().st_size
