"""Pets, mosaics, a user's masks and held-out folders, from the command."""

import shlex

import numpy as np
import pandas as pd
import pytest

from experiments.cli import main
from experiments.config.compose import Composer
from experiments.evaluation.trained_model import release_trained_model, trained_model
from experiments.store.store import Store
from experiments.studies import carry_out
from tests.experiments.tiny import run_of, stamps, table
from tests.tasks.data import files, stock

SMALL = ["profile=laptop", "model=tiny_cnn", "task.train.epochs=1", "task.data.size=16"]
BIRDS = ["task=folders/images", "task.name=birds", "task.data.folder=birds", "task.seeds=1"]


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def mupax(data, out):
    return lambda *words: main([*words, f"data_dir={data}", f"out_dir={out}", "device=cpu"])


@pytest.fixture
def job(composer, data, out):
    """Without the command, whose tables and charts take most of a test's time."""

    def compose(*words):
        release_trained_model()
        return composer.job(
            [*words, f"data_dir={data}", f"out_dir={out}", "device=cpu"], "comparison"
        )

    return compose


@pytest.fixture(scope="module")
def composer():
    return Composer()


def write_birds(root, names, count=5):
    for offset, name in enumerate(names):
        for n in range(count):
            files.write_image(root / name / f"{n}.png", 10 * offset + n, (16, 16, 3))


@pytest.mark.parametrize("profile", ["laptop", "paper"])
def test_pets_have_the_models_of_cats_dogs_and_mosaics_train_nothing(composer, profile):
    learnt, pets, mosaics = (
        composer.job([f"profile={profile}", f"task={name}"])
        for name in ("cats_dogs", "truth/pets", "truth/mosaics")
    )
    for key in ("model", "objective", "recipe", "twin_recipe", "seeds"):
        assert getattr(pets.task, key) == getattr(learnt.task, key)
    assert learnt.task.data.settings.items() < pets.task.data.settings.items()
    assert (mosaics.task.trains, mosaics.task.seeds, mosaics.limit) == (False, 1, 60)


def test_pets_train_nothing_twice(job, data, out):
    files.write_pets(data / "PetImages")
    files.write_oxford_pets(data / "oxford-iiit-pet")
    learnt = trained_model(job("task=cats_dogs", *SMALL).task)
    before = stamps(out, "models")
    carry_out(job("task=truth/pets", "method=centre", *SMALL, "fair.measures=[localisation]"))
    (pets,) = (run for run in Store(out).runs() if run.method.name == "centre")
    assert stamps(out, "models") == before
    weights = [seed["weights"] for seed in pets.provenance["seeds"]]
    assert weights == [seed.checkpoint.digest for seed in learnt.seeds]
    assert len(set(weights)) == len(before) == 3
    assert (pets.task.name, len(pets.samples)) == ("pets", 10)


def test_a_thousand_classes_make_small_runs_and_tables(mupax, data, out, tmp_path):
    stock.write_imagenet(data / "imagenet/val")
    weights = stock.write_weights(tmp_path / "stock.safetensors")
    settings = {"architecture": stock.ARCHITECTURE, "weights": weights, "size": 64, "count": 4}
    words = ["task=truth/mosaics", "profile=laptop", "method=centre"]
    words += [f"task.data.{key}={value}" for key, value in settings.items()]
    assert mupax("reproduce", "table1", *words) == 0
    assert set(table(out, "table1")["n"]) == {4}
    assert set(pd.read_csv(out / "classes.csv")["class"]) <= {
        run_of(out, "centre").task.names[label] for label in stock.WNIDS
    }
    assert max(path.stat().st_size for path in (out / "store/runs").iterdir()) < 40_000


def test_an_edited_mask_is_judged_again_but_nothing_is_trained_or_explained(job, data, out):
    write_birds(data / "birds", ["crow", "wren"])
    middle = np.pad(np.ones((4, 4), bool), 6)
    words = [*BIRDS, *SMALL, "method=centre", "task.data.masks=drawn"]

    def pointing(mask):
        for n in range(5):  # The wrens have none.
            files.write_mask(data / f"birds/drawn/crow/{n}.png", mask)
        carry_out(job(*words, "fair.measures=[localisation]"))
        (run,) = (run for run in Store(out).runs() if run.method.name == "centre")
        return run.table("values", measure="pointing").value.tolist()

    assert pointing(middle) == [1]
    before = stamps(out, "models", "maps")
    assert pointing(~middle) == [0]
    assert stamps(out, "models", "maps") == before


def test_a_checkpoint_is_tested_on_a_whole_held_out_folder(mupax, job, data, out, capsys):
    write_birds(data / "birds", ["crow", "tit", "wren"])
    write_birds(data / "later/test", ["wren", "crow"], 3)
    words = [*BIRDS, *SMALL, "method=centre"]
    checkpoint = trained_model(job(*words).task).checkpoint.path
    before = stamps(out, "models")
    words = ["reproduce", "table1", *words, "task.data.folder=later"]

    assert mupax(*words) != 0
    assert "task.checkpoint=FILE" in capsys.readouterr().err
    words.append(f"task.checkpoint={checkpoint}")
    assert mupax(*words) != 0
    advice = shlex.split(capsys.readouterr().err.partition("Pass ")[2].splitlines()[0])
    assert mupax(*words, *advice) == 0

    labels = {one["sample"]: one["label"] for one in run_of(out, "full").records["masked"]}
    expected = {"crow": 0, "wren": 2}
    assert labels == {f"test/{c}/{n}.png": expected[c] for c in expected for n in range(3)}
    assert stamps(out, "models") == before


def test_landmarks_are_tested_on_every_file(mupax, job, out):
    words = ["task=cephadoadu", "method=centre", "task.data.synthetic=12", "task.train.epochs=0"]
    checkpoint = trained_model(job(*words).task).checkpoint.path
    held_out = [f"task.checkpoint={checkpoint}", "task.data.test_fraction=1", "limit=1"]
    assert mupax("reproduce", "table2", *words, *held_out) == 0
    sizes = {run.method.name: run.task.test_size for run in Store(out).runs()}
    assert sizes == {"centre": 12, "full": 12}


def test_data_commands_know_the_ground_truth_sets(mupax, data, capsys):
    files.write_oxford_pets(data / "oxford-iiit-pet")
    (data / "oxford-iiit-pet/images/Bengal_0.jpg").write_text("broken")
    stock.write_imagenet(data / "photos", 1)
    assert mupax("data", "list") == 0
    printed = capsys.readouterr().out
    assert "mosaics: ImageNet mosaics (public)" in printed
    assert "its models learn from Cats vs Dogs" in printed
    assert mupax("data", "check") == 0
    assert "of 5 classes: 5" in capsys.readouterr().out
    assert mupax("data", "check", "task=pets") == 1
    assert "Bengal_0: cannot be read" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["images", "audio", "volumes"])
def test_templates_train_three_seeds_without_masks_and_a_twin_with_them(job, kind):
    task = job(f"task=folders/{kind}", *BIRDS[1:3], "profile=laptop").task
    assert (task.seeds, task.recipe.masked, task.twin_recipe.masked) == (3, 0, 0.5)
    assert "superpixel" in task.twin_recipe.masks
