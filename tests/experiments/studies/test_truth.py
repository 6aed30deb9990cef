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
from experiments.report import tables_of
from experiments.report.verify import IDENTICAL, verification
from experiments.store.store import Store
from experiments.studies import comparison, jobs_of
from mupax import InputError
from tasks.data.folders import ClassFolders
from tests.experiments.tiny import add_method

PLANTED = [
    f"truth/planted_{kind}{end}" for kind in ("audio", "images", "volumes") for end in ("", "_pair")
]
PHOTOS = ["truth/photos", "truth/photos_resnet18", "truth/photos_vit"]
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
    return pd.read_csv(out / "comparison.csv").set_index(["method", "measure"])


def tasks_of(composer, command, *words):
    return comparison.tasks(Planner(composer, words, command))


def test_the_model_needs_both_markers_and_nothing_else(pairs):
    rows = pd.read_csv(pairs / "marker_check.csv").set_index("removed")
    assert {*rows.check} == {"passed"} and {*rows.n} == {48}
    assert rows.accuracy["none"] >= 0.95
    assert [*rows.accuracy[["all", "first", "second"]]] == pytest.approx([0.5] * 3, abs=0.25)


def test_a_set_whose_model_fails_the_check_says_so(pairs):
    runs = Store(pairs).runs()
    for record in (record for run in runs for record in run.records.get("marker_check", [])):
        record["right"] = 24
    (table,) = (table for table in tables_of(runs) if table.name == "truth")
    assert "DOES NOT COUNT" in table.sections[0].notes[0]


def test_the_random_controls_score_chance(pairs):
    table, chance = truth(pairs), 2 * 7**2 / 32**2
    assert {*table.index.unique("method")} == {"occlusion", *CONTROLS}
    assert table.value["occlusion", "chance"] == pytest.approx(chance)
    for control in ("random", "random_pixels"):
        assert table.value[control, "overlap"] == pytest.approx(chance, abs=0.04)
    assert table.value["occlusion", "overlap"] > 3 * chance


def test_the_study_is_charted_and_verified(pairs):
    assert len([*pairs.glob("figures/comparison_*.png")]) == 1
    runs = Store(pairs).runs()
    rows = verification(runs, runs).frame
    assert {*rows.verdict} == {IDENTICAL}
    assert {*rows.measure} == {*truth(pairs).index.unique("measure")} - {"seconds"}


@pytest.mark.parametrize("profile", ["demo", "laptop", "paper"])
@pytest.mark.parametrize("task", PLANTED[1::2])  # Each pair is built on the single marker.
def test_a_planted_task_keeps_the_data_and_method_settings_of_its_source(composer, profile, task):
    ours, theirs = (
        composer.job([f"profile={profile}", f"task={name}", "method=lime"], "comparison")
        for name in (task, BUILT_ON[task.split("_")[1]])
    )
    own = ("task.name", "task.model.", "task.layers.", "task.train.", "task.data._target_")
    own += ("limit", "precision")
    if profile == "demo":  # Markers lie on the easy form of its data, in larger inputs.
        own += ("task.data.hard", "task.data.size", "task.keep", "method.mask.keep")
    shared = {key: value for key, value in theirs.settings.items() if not key.startswith(own)}
    assert shared.items() <= ours.settings.items()
    source, recipe = ours.task.data.build(), ours.task.recipe
    assert (ours.task.name, source.pair) == (task.removeprefix("truth/"), task.endswith("_pair"))
    assert type(source.source) is type(theirs.task.data.build())
    assert profile == "demo" or source.source == theirs.task.data.build()
    assert (recipe.masked, recipe.flip, recipe.swap, recipe.crop, recipe.zoom) == (0, (), (), 1, 0)
    assert profile != "laptop" or ours.limit == 60


def test_which_tasks_run(composer):
    assert tasks_of(composer, "truth") == ["truth/genres", "truth/photos", *PLANTED]
    others = [f"truth/{name}" for name in ("genres", "mosaics", "mosaics_mobilenet", "pets")]
    real = tasks_of(composer, "truth", "profile=laptop")
    assert {*real} == {*PLANTED, *PHOTOS, *others}
    assert tasks_of(composer, "truth", "task=cats_dogs") == ["cats_dogs"]
    with pytest.raises(InputError, match="pass profile=laptop"):
        tasks_of(composer, "truth", "task=truth/pets")


def test_a_task_without_regions_is_refused_by_truth_alone(composer):
    words = ("profile=laptop", "task=cats_dogs")
    with pytest.raises(InputError, match=r"task=cats_dogs has no true regions.*planted_images"):
        tasks_of(composer, "truth", *words)
    assert tasks_of(composer, "all", *words) == ["cats_dogs"]


def test_missing_data_is_named(composer, tmp_path):
    with pytest.raises(InputError, match=r"(?s)mosaics: .*pets: .*planted_audio: Found no"):
        jobs_of(Planner(composer, ["profile=laptop", f"data_dir={tmp_path}"], "truth"))


def test_a_users_profile_without_these_setups_runs_none_of_them(tmp_path):
    (tmp_path / "profile").mkdir()
    (tmp_path / "profile" / "mine.yaml").write_text("# @package _global_\nprofile: {name: mine}")
    add_folders([tmp_path])
    assert tasks_of(Composer(), "truth", "profile=mine", "model=tiny_cnn") == []


@pytest.mark.slow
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
    for rows, expected in ((slice(0, 8), 1), (slice(2, 10), 0.75)):
        draw(rows)
        assert cli.main(["reproduce", "truth", *words, f"--config-dir={tmp_path}"]) == 0
        found = truth(tmp_path / "out").loc["top_rows"]
        assert (found.n.overlap, found.value.overlap, found.value.chance) == (2, expected, 0.25)
    assert "scans" in tasks_of(composer, "truth")


def test_the_manuals_file_plants_markers_in_a_users_task(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "how-to" / "bring-my-data.md").read_text("utf-8")
    (text,) = re.findall(r"```yaml\n# mine/task/planted_birds.yaml\n(.*?)```", page, re.DOTALL)
    (tmp_path / "task").mkdir()
    (tmp_path / "task" / "planted_birds.yaml").write_text(text)
    (tmp_path / "task" / "birds.yaml").write_text(
        "defaults: [folders/images, _self_]\nname: birds\ndata: {folder: birds, size: 48}"
    )
    add_folders([tmp_path])
    task = Composer().job(["task=planted_birds"]).task
    source = task.data.build().source
    assert (type(source), source.folder, source.size) == (ClassFolders, "birds", 48)
    assert (task.model_name, task.recipe.flip) == ("Marker CNN, trained without masks", ())
