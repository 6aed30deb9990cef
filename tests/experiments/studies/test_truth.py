import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from experiments import cli
from experiments.config.compose import Composer
from experiments.config.extensions import add_folders
from experiments.config.planner import Planner
from experiments.evaluation.runner import run_job
from experiments.evaluation.trained_model import release_trained_model
from experiments.report.blocks import Block
from experiments.report.tables.truth import truth_table
from experiments.report.verification import IDENTICAL, verification
from experiments.store.store import Store
from experiments.studies import jobs_of
from experiments.studies.truth import PLANTED, Truth
from mupax import InputError
from tasks.data.folders import ClassFolders
from tests.experiments.tiny import add_method

BUILT_ON = {"audio": "gtzan", "images": "cats_dogs", "volumes": "mosmed"}
CONTROLS = {"random", "random_pixels", "centre", "brightest", "edges"}


@pytest.fixture(scope="module")
def composer():
    return Composer()


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    """The results on small planted pairs, for a model that has had time to learn them."""
    out = tmp_path_factory.mktemp("pairs")
    data = ["size=32", "synthetic=120", "test_fraction=0.4", "marker_side=0.2", "decoys=1"]
    words = ["task=truth/planted_images_pair", "task.chunk=[4,4]", "method=occlusion", "limit=24"]
    words += [*(f"task.data.{one}" for one in data), f"out_dir={out}", "device=cpu"]
    words += ["task.train.epochs=5", "task.data.least_training=3000"]
    assert cli.main(["reproduce", "truth", *words]) == 0
    return out


def truth(out):
    return pd.read_csv(out / "truth.csv").set_index(["method", "measure"])


def tasks_of(composer, command, *words):
    plan = Planner(composer, words, command)
    return Truth().tasks(plan), " ".join(plan.notices)


def test_the_model_needs_both_markers_and_nothing_else(pairs):
    row = truth(pairs).iloc[0]
    assert (row.check, row.check_n) == ("passed", 48)
    assert row.accuracy >= 0.95
    for without in ("unmarked", "first_alone", "second_alone"):
        assert abs(row[f"accuracy_{without}"] - 0.5) < 0.25


def test_the_oracle_scores_one_and_the_random_controls_chance(pairs):
    table = truth(pairs)
    assert {*table.index.unique("method")} == {"occlusion", "oracle", *CONTROLS}
    assert [*table.chance] == pytest.approx([2 * 7**2 / 32**2] * len(table))
    assert [*table.value["oracle"]] == [1, 1]
    for control in ("random", "random_pixels"):
        rows = table.loc[control]
        assert ((rows.value_low <= rows.chance) & (rows.chance <= rows.value_high)).all()
        assert rows.value["overlap"] == pytest.approx(rows.chance["overlap"], abs=0.04)
    overlap = table.xs("overlap", level="measure")
    assert overlap.pooled.max() == overlap.pooled["oracle"] < 1
    assert overlap.value["occlusion"] > 3 * overlap.chance["occlusion"]


def test_the_study_is_charted_and_verified(pairs):
    assert len([*pairs.glob("figures/truth_*.png")]) == 1
    runs = Store(pairs).runs()
    rows = verification(runs, runs).of({"table": "truth"})
    assert [row["verdict"] for row in rows] == [IDENTICAL] * len(truth(pairs))


@pytest.mark.parametrize("profile", ["demo", "laptop", "paper"])
@pytest.mark.parametrize("task", PLANTED[1::2])  # Each pair is built on the single marker.
def test_a_planted_task_keeps_the_data_and_method_settings_of_its_source(composer, profile, task):
    ours, theirs = (
        composer.job([f"profile={profile}", f"task={name}", "method=lime"], "truth")
        for name in (task, BUILT_ON[task.split("_")[1]])
    )
    own = ("task.name", "task.model.", "task.layers.", "task.train.", "task.data._target_")
    own += ("limit", "precision")
    shared = {key: value for key, value in theirs.settings.items() if not key.startswith(own)}
    assert shared.items() <= ours.settings.items()
    source, recipe = ours.task.data.build(), ours.task.recipe
    assert (ours.task.name, source.pair) == (task.removeprefix("truth/"), task.endswith("_pair"))
    assert source.source == theirs.task.data.build()
    assert (recipe.masked, recipe.flip, recipe.swap, recipe.crop, recipe.zoom) == (0, (), (), 1, 0)
    assert profile != "laptop" or ours.limit == 30


def test_which_tasks_run(composer):
    demo = tasks_of(composer, "all")[0]
    assert {name.split("_")[1] for name in demo} == {*BUILT_ON}
    assert {*demo} < {*PLANTED} and any(name.endswith("_pair") for name in demo)
    real = tasks_of(composer, "truth", "profile=laptop")[0]
    assert real == [*PLANTED, "truth/mosaics", "truth/pets"]
    assert tasks_of(composer, "truth", "task=cats_dogs") == (["cats_dogs"], "")
    with pytest.raises(InputError, match="pass profile=laptop"):
        tasks_of(composer, "truth", "task=truth/pets")


def test_a_task_without_regions_is_refused_alone_and_passed_over_in_all(composer):
    words = ("profile=laptop", "task=cats_dogs")
    with pytest.raises(InputError, match=r"task=cats_dogs has no true regions.*planted_images"):
        jobs_of(Planner(composer, words, "truth"))
    tasks, notice = tasks_of(composer, "all", *words)
    assert tasks == []
    assert "task=cats_dogs has no true regions" in notice


def test_missing_data_is_named(composer, tmp_path):
    with pytest.raises(InputError, match=r"(?s)planted_audio: Found no.*mosaics: .*pets: "):
        jobs_of(Planner(composer, ["profile=laptop", f"data_dir={tmp_path}"], "truth"))


def test_a_users_profile_without_these_setups_runs_none_of_them(tmp_path):
    (tmp_path / "profile").mkdir()
    (tmp_path / "profile" / "mine.yaml").write_text("# @package _global_\nprofile: {name: mine}")
    add_folders([tmp_path])
    assert tasks_of(Composer(), "all", "profile=mine", "model=tiny_cnn")[0] == []


def test_a_users_masks_are_scored_and_scored_again_when_they_change(tmp_path):
    def draw(rows):
        mask = np.zeros((32, 32), np.uint8)
        mask[rows] = 255
        for index in range(8):
            Image.fromarray(mask).save(tmp_path / "masks" / "ill" / f"{index}.png")

    for number, folder in enumerate(("scans/ill", "scans/well", "masks/ill")):
        (tmp_path / folder).mkdir(parents=True)
        for index in range(8):
            pixels = np.random.default_rng([number, index]).integers(256, size=(32, 32))
            Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / folder / f"{index}.png")
    (tmp_path / "task").mkdir()
    (tmp_path / "task" / "scans.yaml").write_text(
        "defaults: [folders/images, _self_]\nname: scans\n"
        f"data: {{folder: scans, masks: '{tmp_path / 'masks'}', size: 32}}"
    )
    body = "return np.tile(-np.arange(32.0)[:, None], (len(problem.targets), 1, 32))"
    add_method(tmp_path, "top_rows", body)
    add_folders([tmp_path])
    composer, words = Composer(), ["task=scans", "method=top_rows", "model=tiny_cnn"]
    words += ["task.train.epochs=0", f"data_dir={tmp_path}", f"out_dir={tmp_path / 'out'}"]
    job = composer.job(words, "truth")
    for rows, expected in ((slice(0, 8), 1), (slice(2, 10), 0.75)):
        draw(rows)
        run, failures = run_job(job, Truth())
        release_trained_model()
        row = truth_table([Block([run], "scans")]).rows[0]
        assert (len(run.samples), failures) == (4, [])
        assert (row["n"], row["value"], row["chance"]) == (2, expected, 0.25)
    assert "scans" in tasks_of(composer, "truth")[0]


def test_the_manuals_file_plants_markers_in_a_users_task(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "how-to" / "bring-my-data.md").read_text("utf-8")
    (text,) = re.findall(r"```yaml\n# mine/task/planted_birds.yaml\n(.*?)```", page, re.DOTALL)
    (tmp_path / "task").mkdir()
    (tmp_path / "task" / "planted_birds.yaml").write_text(text)
    (tmp_path / "task" / "birds.yaml").write_text(
        "defaults: [folders/images, _self_]\nname: birds\ndata: {folder: birds, size: 48}"
    )
    add_folders([tmp_path])
    task = Composer().job(["task=planted_birds"], "truth").task
    source = task.data.build().source
    assert (type(source), source.folder, source.size) == (ClassFolders, "birds", 48)
    assert (task.model_name, task.recipe.flip) == ("Marker CNN, trained without masks", ())
