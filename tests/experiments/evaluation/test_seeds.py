"""Several training seeds, and twins."""

import shutil
from collections import Counter
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import f1_score

from experiments.config.compose import Composer
from experiments.evaluation.trained_model import turns_within_classes
from mupax import InputError
from tests.experiments.tiny import run_of, table

QUICK = ["method=ig", "task.train.epochs=2", "limit=12"]


@settings(max_examples=50, derandomize=True)
@given(st.lists(st.integers(0, 4), min_size=1, max_size=40), st.integers(1, 4))
def test_each_class_is_dealt_evenly_among_the_seeds(labels, seeds):
    turns = turns_within_classes([SimpleNamespace(id=i, label=y) for i, y in enumerate(labels)])
    for label in set(labels):
        dealt = Counter(turns[i] % seeds for i, y in enumerate(labels) if y == label)
        counts = [dealt[seed] for seed in range(seeds)]
        assert max(counts) - min(counts) <= 1


def test_a_pooled_run_holds_each_seeds_own_records(mupax, out, tmp_path):
    assert mupax("reproduce", "table1", *QUICK, "task.seeds=2") == 0
    pooled, row = run_of(out, "ig").table("masked"), table(out, "table1").loc["ig"]
    assert Counter(pooled.training_seed) == {0: 6, 1: 6}
    assert "By seed" in (out / "table1.md").read_text("utf-8")
    shutil.rmtree(out / "store" / "records")
    shutil.rmtree(out / "store" / "maps")
    for seed, own in pooled.groupby("training_seed"):
        assert mupax("reproduce", "table1", *QUICK, f"task.train.seed={seed}") == 0
        alone = run_of(out, "ig").table("masked").loc[own.index]
        assert alone.equals(own.drop(columns="training_seed"))
        expected = f1_score(own.label, own.prediction, average="macro")
        assert row[f"seed_{seed}_macro_f1"] == pytest.approx(expected)


def test_the_twin_is_a_second_block(mupax, out):
    assert mupax("reproduce", "table1", *QUICK) == mupax("reproduce", "twins", *QUICK) == 0
    models = table(out, "table1").loc["ig"].model
    assert sorted(models) == ["Tiny CNN, trained with masks", "Tiny CNN, trained without masks"]


@pytest.mark.parametrize("name", ["gtzan", "cats_dogs", "mosmed", "cephadoadu"])
def test_laptop_models_see_no_masks_and_their_twins_see_every_shape(name):
    task = Composer().job(["profile=laptop", f"task={name}"]).task
    assert (task.recipe.masked, task.seeds, task.twin.seeds) == (0, 3, 1)
    assert task.twin.recipe.masked > 0
    assert task.twin.recipe.seed not in range(task.recipe.seed, task.recipe.seed + 3)
    assert {"chunk", "blob", "pixel", "superpixel"} <= {*task.twin.recipe.masks}


def test_a_slip_in_the_twins_recipe_is_named():
    with pytest.raises(InputError, match=r"unknown key task\.twin\.epoch; did you mean"):
        Composer().job(["+task.twin.epoch=3"])


def test_a_users_network_is_not_given_the_settings_of_the_one_it_replaces():
    mine = "task.model._target_=tasks.models.images.lite0_classifier"
    for name in ([], ["task.model.name=Mine"]):
        assert Composer().job(["profile=laptop", mine, *name]).task.model.arguments() == {}
    other = Composer().job(["profile=laptop", "task.model.architecture=resnet34"]).task
    assert other.model.arguments()["architecture"] == "resnet34"
