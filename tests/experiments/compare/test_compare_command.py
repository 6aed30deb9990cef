import sys
from pathlib import Path
from types import ModuleType

import nibabel
import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from torch import nn

from experiments.cli import main
from experiments.compare.files import UnlabelledFolder
from experiments.store.store import Store
from tasks.data.pipeline.catalogue import Item

CORNER = np.s_[:4, 12:]


def corner(batch):
    """Two outputs, of which the second is the larger and reads the corner alone."""
    brightness = batch[:, :, :4, 12:].mean(axis=(1, 2, 3))
    return np.stack([-batch.mean(axis=(1, 2, 3)), brightness], axis=1)


def save_photo(name, seed):
    levels = np.random.default_rng(seed).integers(256, size=(16, 16, 3), dtype=np.uint8)
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(levels).save(name)


def stored_maps():
    return len([*Path("outputs/compare/store/maps").rglob("*.npz")])


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    """With one control, since each job takes a while to compose."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "mine", ModuleType("mine"))
    monkeypatch.setattr(
        "experiments.studies.comparison.with_controls",
        lambda plan: [*plan.names("method"), "centre"],
    )

    def command(*words, model=corner, status=0):
        sys.modules["mine"].make = lambda: model
        capsys.readouterr()
        ended = main(["compare", *words, "--model", "mine:make", "device=cpu", "fair.subset=0"])
        said = capsys.readouterr()
        assert ended == status, said.err
        return said

    return command


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("experiments.cli.compare.write_gallery", lambda *_: None)


def test_the_method_that_finds_what_the_model_reads_is_advised(compare):
    outline = np.zeros((16, 16), np.uint8)
    outline[CORNER] = 255
    Path("in/outlines").mkdir(parents=True)
    for seed in range(8):
        save_photo(f"in/{seed}.png", seed)
        Image.fromarray(outline).save(f"in/outlines/{seed}_mask.png")
    Path("in/outlines/7_mask.png").unlink()
    Path("in/broken.jpg").write_text("no photo")
    said = compare(
        "in",
        "--size",
        "16",
        "--outlines",
        "in/outlines",
        "--method",
        "gradcam,occlusion",
        "task.chunk=auto",
    )

    assert said.out.splitlines()[-1].startswith("Use Occlusion")
    assert said.err.count("needs gradients") == said.err.count("broken.jpg is skipped") == 1
    assert "7.png goes without an outline" in said.err
    table = pd.read_csv("outputs/compare/comparison.csv")
    assert (
        ",".join(table.columns[:9])
        == "task,model,method,passes,measure,n,value,value_low,value_high"
    )
    rows = table.set_index(["method", "measure"])
    assert {*table["method"]} == {"occlusion", "centre"}
    assert rows.loc["occlusion", "overlap"][["n", "value"]].tolist() == [7, 1]
    assert rows.loc["centre", "overlap"]["value"] == 0
    assert rows.loc["occlusion", "faithfulness_zero"]["n"] == 8
    assert Image.open("outputs/compare/gallery.png").format == "PNG"


def test_only_what_has_changed_is_made_again(compare, undrawn):
    gain = [1]

    def made(*words):
        before = stored_maps()
        model = lambda batch: gain[0] * corner(batch)  # noqa: E731
        compare("in", "--size", "16", "--method", "occlusion", *words, model=model)
        return stored_maps() - before

    save_photo("in/a.png", 0)
    save_photo("in/b.png", 1)
    assert made() == 4
    save_photo("in/a.png", 2)
    assert made() == 2
    gain[0] = 2  # Neither a weight nor code.
    assert made("limit=1") == 2


def test_volumes_of_several_sizes_get_the_probability_of_the_models_own_class(compare):
    torch.manual_seed(0)
    pooled = (nn.AdaptiveMaxPool3d(1), nn.Flatten(), nn.Linear(2, 3))
    model, chances = nn.Sequential(nn.Conv3d(1, 2, 3), *pooled), []
    Path("in").mkdir()
    for side in (8, 10):
        voxels = torch.rand(side, 8, 8)
        voxels[0, 0, :2] = torch.tensor([0, 1])
        nibabel.save(nibabel.Nifti1Image(voxels.numpy(), np.eye(4)), f"in/{side}.nii")
        chances.append(model(voxels[None, None]).softmax(dim=1).max().item())
    words = ("in", "--method", "rise", "--loss", "cross_entropy", "fair.passes=12")
    assert "too few" in compare(*words, model=model).out.splitlines()[-1]

    (run,) = (run for run in Store(Path("outputs/compare")).runs() if run.method.name == "rise")
    curves = run.table("curves", curve="deletion", fill="zero").set_index("sample")["values"]
    assert [curves["8.nii"][0], curves["10.nii"][0]] == pytest.approx(chances, abs=1e-5)
    assert {*run.table("cost")["forward_passes"]} == {12}


def test_an_outline_is_cropped_as_its_photo_is(tmp_path):
    def crop(picture):
        return np.moveaxis(np.array(picture)[:, 10:30], -1, 0) / 255

    levels = np.zeros((20, 40), np.uint8)
    levels[:10, :15] = 255
    for name in ("photo.png", "outline.png"):
        Image.fromarray(levels).save(tmp_path / name)
    item = Item("photo.png", tmp_path / "photo.png", None, "", mask=tmp_path / "outline.png")
    (inside,) = UnlabelledFolder("").outline(item, (20, 20), crop)
    assert np.array_equal(inside, levels[:, 10:30] > 0)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["texts"], "images, volumes and sounds"),
        (["nowhere"], "nowhere is not a folder"),
        (["in", "launcher=joblib"], "takes no launcher="),
        (["in", "--outlines", "texts"], "--outlines: texts has no mask"),
        (["in"], "no method is left"),
    ],
)
def test_a_refusal_names_its_cause(compare, words, cause):
    save_photo("in/a.png", 0)
    Path("texts").mkdir()
    Path("texts/a.txt").write_text("some words")
    Path("texts/b.csv").write_text("a,b\n1,2\n")
    said = compare(*words, "--size", "16", "--method", "ig", status=2)
    assert cause in said.err.splitlines()[-1]
