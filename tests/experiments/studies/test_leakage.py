"""The leakage tests, proved on a method built to cheat and on one that cannot."""

import sys

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from experiments.cli import main
from experiments.config import extensions
from experiments.config.compose import Composer
from experiments.evaluation.trained_model import TrainedModel
from experiments.studies.leakage import MOST_CELLS, TESTS, mask_only, sketch
from tests.experiments.tiny import add_method, run_of

SIDE = 16
STRIPES = np.indices((SIDE, SIDE)) // 2 % 2  # Lying for class 0, standing for class 1.
# The cheat never looks at the input or the model: it draws its target's stripes.
CHEAT = "return [np.indices(problem.spatial_shape)[aim] // 2 % 2 for aim in problem.targets]"
BLIND = "return [problem.input.mean(0).numpy() for _ in problem.targets]"


def words(folder):
    data = ["task.data.synthetic=null", f"task.data.size={SIDE}", "task.data.test_fraction=0.4"]
    places = [f"data_dir={folder}", f"out_dir={folder / 'out'}", "device=cpu", "limit=80"]
    data += ["task.keep=0.5", "task.train.epochs=12"]
    return ["task=cats_dogs", *data, *places, "task.chunk=[2,2]", "task.twin.masked=0.1"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, generator = tmp_path_factory.mktemp("stripes"), np.random.default_rng(0)
    for number in range(200):
        pixels = 160 - 120 * (1 - STRIPES[number % 2]) + generator.integers(60, size=(SIDE, SIDE))
        path = folder / "PetImages" / ("Cat", "Dog")[number % 2] / f"{number}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels.astype(np.uint8)).save(path)
    add_method(folder / "mine", "cheat", CHEAT)
    mine = add_method(folder / "mine", "blind", BLIND)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", list(sys.path))
        patch.setenv(extensions.VARIABLE, "")
        patch.setattr(
            "experiments.studies.leakage.with_controls", lambda plan: plan.names("method")
        )
        assert main(["reproduce", "leakage", *words(folder), "method=cheat,blind", mine]) == 0
    return folder


@pytest.mark.parametrize("test", TESTS)
def test_the_cheat_is_caught_and_the_blind_method_is_exactly_at_chance(folder, test):
    rows = pd.read_csv(folder / "out" / "leakage.csv")
    rows = rows[rows.test == test].set_index("method")
    assert rows.verdict.to_dict() == {"blind": "at chance", "cheat": "leaks"}
    assert rows.excess["blind"] == 0
    assert rows.excess["cheat"] > 0.2
    assert list(rows.chance) == [0.5, 0.5]


def test_the_judges_records_are_the_twin_called_plainly(folder):
    trained = TrainedModel(Composer().job(words(folder)).task)
    assert trained.twin.checkpoint.digest != trained.checkpoint.digest
    records = run_of(folder / "out", "cheat", "leakage").table("leak")
    records = records[records.test == "judge"].set_index("sample")
    inputs, masks = trained.batch(trained.dataset.test[:80]), torch.tensor(STRIPES)
    hits = [trained.twin.network(inputs * masks[aim]).argmax(1) == aim for aim in (0, 1)]
    ids = [sample.id for sample in trained.dataset.test[:80]]
    assert list(records.rate[ids]) == torch.stack(hits).float().mean(0).tolist()


def masks_for(aims, sketches, parts=1):
    about = [(f"s{i // 2:03}", ("true", "wrong")[i % 2], i // 2 % parts) for i in range(len(aims))]
    masks = pd.DataFrame(about, columns=["sample", "target", "part"])
    return masks.assign(group=masks["sample"], aim=aims, sketch=sketches)


def test_masks_of_noise_are_seldom_told_from_chance():
    rates = []
    for generator in map(np.random.default_rng, range(20)):
        aims = [int(aim) for _ in range(60) for aim in generator.permutation(3)[:2]]
        found = mask_only(masks_for(aims, [generator.bytes(16).hex() for _ in aims]))
        rates.append(found.rate.mean())
    assert np.mean(rates) == pytest.approx(0.5, abs=0.03)


def test_a_mask_that_spells_out_its_point_is_caught():
    points = np.random.default_rng(0).integers(16, size=(120, 2))
    aims = [[i // 2 % 3, x + 50 * (i // 2 % 3), y] for i, (x, y) in enumerate(points.tolist())]
    found = mask_only(masks_for(aims, [f"{x:x}{y:x}" for x, y in points], parts=3))
    assert found.rate.mean() > 0.9


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(2, 20), min_size=1, max_size=3), st.booleans())
def test_a_sketch_is_short_and_shows_a_uniform_mask_as_such(shape, kept):
    digits = sketch(np.full(shape, kept), shape)
    cells = len(digits) - len(shape)
    assert cells <= MOST_CELLS
    assert digits == "0f"[kept] * cells + "0" * len(shape)
