"""Every key and value is checked, wherever it comes from, before any work starts."""

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from experiments.cli import main
from experiments.config.compose import Composer
from experiments.config.extensions import add_folders
from experiments.config.overrides import as_text
from mupax import InputError

BIRDS = "defaults:\n  - folders/images\n  - _self_\nname: birds\ndata:\n  folder: birds\n"


@pytest.fixture
def job_with(tmp_path):
    """The job for the user's files, given by name, and some overrides."""

    def job(files, *overrides):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        add_folders([tmp_path])
        return Composer().job(overrides)

    return job


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run limt=3", "unknown key limt; did you mean limit?"),
        ("run +limt=3", "did you mean limit?"),
        ("run method.sample=3", "did you mean method.samples"),
        ("run method=lime +method.smaples=3", "did you mean method.samples"),
        ("run +task.checkpont=a", "did you mean task.checkpoint"),
        ("run +task.train.rotat=3", "did you mean task.train.rotate"),
        ("run +task.model.widht=3", "did you mean task.model.widths"),
        ("reproduce table1 method=ig method.stpes=3", "unknown key method.stpes"),
        ("reproduce table1 task=cat_dogs", "unknown task 'cat_dogs'; did you mean cats_dogs"),
        ("reproduce table2 task=gtzan", "not a landmarks task"),
        ("reproduce tabel1", "did you mean table1"),
        ("run profile=Laptop", "did you mean laptop?"),
        ("run launcher=slrum", "did you mean slurm?"),
        ("run model=resnet", "did you mean resnet"),
        ("run method=null", "unknown method 'null'"),
        ("run fair=3", "fair must hold keys of its own, got 3"),
        ("run method.mask=null", "method.mask must hold keys"),
        ("run method=rise method.samples=9000000000", "the limit is"),
        ("run method=ig method.steps=9000000000", "steps is 9,000,000,000"),
        ("run fair.steps=1", "fair.steps must be greater than or equal to 2"),
        ("run fair.steps=[0.1,2]", "fair.steps must be less than or equal to 1, got 2"),
        ("run fair.passes=0", "fair.passes must be"),
        ("run limit=0", "limit must be"),
        ("run limit=true", "limit must be"),
        ("run compile=perhaps", "compile must be true or false"),
        ("run task.model.maximum=perhaps", "task.model.maximum must be true or false"),
        ("run task.model.widths=wide", "task.model.widths must"),
        ("run task.chunk=[0,4]", "task.chunk must"),
        ("run method.quantile=2", "quantile must be"),
        ("run device=tpu", "device must be"),
        ("run fp32_methods=[mupx]", "did you mean mupax"),
        ("run fair.convergence=[lme]", "did you mean lime"),
        ("run also_without_masks=[cat_dogs]", "did you mean cats_dogs"),
        ("run sweep.measure=insertion", "did you mean insertion_"),
        ("run sweep.measure=error", "does not suit a classification task"),
        ("run study=papr", "did you mean paper"),
        ("run seed=0,1", "mupax run -m"),
        ("run -m limit=2,0", "limit must be"),
        ("run -m method.quantile=interval(0.1,0.5)", "needs a sweeper plug-in"),
        ("run -m seed=range(0,0)", "gives no value to run"),
        ("run -m sweep.measure=kept,agreement", "as in [kept,agreement]"),
        ("run method=centre method._target_=argparse.Namespace", "subclass of mupax.Method"),
        ("run --config-path nowhere", "nowhere is not a folder"),
        ("reproduce table1 task.problem._target_=argparse.Namespace", "must be an Objective"),
        ("run limit", "key=value"),
        ("run limit=[", "cannot read limit=["),
        ("run task=truth/planted_images task.data.pair=perhaps", "task.data.pair must be true or"),
        ("run task=truth/planted_images task.data.size=big", "task.data.size must be"),
    ],
)
def test_a_mistake_gets_one_line_and_starts_no_work(tmp_path, capsys, words, message):
    assert main([*words.split(), f"out_dir={tmp_path / 'out'}"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BIRDS + "checkpont: a\n", "unknown key task.checkpont; did you mean task.checkpoint"),
        (BIRDS + "keep: half\n", "task.keep must be"),
        ("defaults: folders/images\n", "task/birds.*defaults must be a list"),
        ("- a\n- b\n", "birds.yaml must hold"),
        (BIRDS + "name: again\n", "birds.yaml.*duplicate"),
        (BIRDS + "\tkeep: 1\n", "birds.yaml.*line 7"),
        ((BIRDS + "# été").encode("cp1252"), "birds.yaml must be saved as UTF-8"),
        (BIRDS.encode("utf-16"), "birds.yaml must be saved as UTF-8"),
    ],
)
def test_a_slip_in_a_users_file_is_named(job_with, content, message):
    with pytest.raises(InputError, match=message):
        job_with({"task/birds.yaml": content}, "task=birds")


def test_a_key_of_the_users_own_is_valid_while_another_refers_to_it(job_with):
    files = {
        "task/birds.yaml": BIRDS + "  size: ${..side}\nside: 48\nstride: 3\n",
        "method/strided.yaml": "defaults: [ig, _self_]\nsteps: ${task.stride}\n",
    }
    # The method that refers to `stride` is not the chosen one.
    job = job_with(files, "task=birds", "+budget=7", "method.samples=${budget}")
    assert (job.task.data.settings["size"], job.method.settings["samples"]) == (48, 7)
    with pytest.raises(InputError, match="unknown key budget"):
        job_with(files, "task=birds", "+budget=7")


@pytest.mark.parametrize(("word", "value"), [("no", False), ("off", False), ("Yes", True)])
def test_a_flag_given_as_text_means_what_it_says(word, value):
    keys = ("compile", "task.model.paper", "task.model.maximum", "method.magnitude")
    job = Composer().job(["method=ig", *(f"{key}={word}" for key in keys)])
    maximum = job.task.model.arguments()["maximum"]
    assert {job.task.compile, job.task.paper_model, maximum, job.method.build().magnitude} == {
        value
    }


def test_a_flag_is_typed_behind_a_wrapper_that_takes_any_key(job_with):
    planted = (
        "defaults: [birds, truth/planted/base, _self_]\n"
        "data: {source: {_target_: tasks.data.folders.ClassFolders}}\n"
    )
    files = {"task/birds.yaml": BIRDS, "task/planted.yaml": planted}
    job = job_with(files, "task=planted", "task.data.grey=no")
    assert job.task.data.build().source.grey is job.settings["task.data.grey"] is False
    with pytest.raises(InputError, match="grey must be true or false"):
        job_with(files, "task=planted", "task.data.grey=never").task.data.build()


@pytest.mark.parametrize(
    "text", ["oiseaux_été", "2024_01", "007", "no", "a ${x}, (b)", "${x.y}${a:b}"]
)
def test_names_and_paths_stay_text(job_with, text):
    keys = ("task.data.folder", "data_dir", "method.label", "sweep.name")
    job = job_with({"task/birds.yaml": BIRDS}, "task=birds", *(f"{key}={text}" for key in keys))
    found = [job.task.data.build().folder, job.task.data_dir, job.method_info.label, job.sweep.name]
    assert [*map(str, found)] == [text] * 4


def test_a_users_numbers_stay_numbers_whatever_their_keys_are_called(job_with):
    own = "_target_: argparse.Namespace\nlabel: 7\nweights: 0.5\nmore: {label: 3, name: false}\n"
    job = job_with({"method/own.yaml": own}, "method=own")
    assert job.method.settings == {"weights": 0.5, "more": {"label": 3, "name": False}}
    assert job.method_info.label == "7"


def test_an_empty_out_dir_is_refused():
    with pytest.raises(InputError, match="out_dir must name a folder"):
        Composer().job(["out_dir="])


def test_a_path_may_still_refer_to_a_key(monkeypatch):
    monkeypatch.setenv("SCRATCH", "/big")
    assert Composer().job(["data_dir=${oc.env:SCRATCH}/a b"]).task.data_dir.as_posix() == "/big/a b"
    job = Composer().job(["seed=3", "out_dir=my runs/${task.name}_${seed}"])
    assert job.task.cache_dir.as_posix() == "my runs/cats_dogs_3/cache"


@given(st.text(st.sampled_from("a1_é ,'\"\\${}[]().="), min_size=1))
def test_any_text_comes_through_hydra_unchanged(text):
    value = OverridesParser.create().parse_override(f"key={as_text(text)}").value()
    assert OmegaConf.create({"key": value}).key == text


def test_every_config_composes_and_passes_its_checks():
    composer = Composer()
    for profile in composer.options("profile"):
        for name in composer.options("task"):
            task = composer.job([f"profile={profile}", f"task={name}"]).task
            assert (task.data.build().synthetic is None) == (profile != "demo")
            assert task.paper_model == (
                profile == "paper" or (profile, name) == ("laptop", "mosmed")
            )
            assert task.model.arguments() == task.model.settings


def test_a_model_from_the_group_replaces_the_profiles_whole():
    composer = Composer()
    for name in composer.options("model"):
        own = composer.file(f"model/{name}")["task"]
        if name == "marker_cnn3d":  # It holds only what differs.
            own = OmegaConf.merge(composer.file("model/marker_cnn")["task"], own)
        job = composer.job(["profile=laptop", f"model={name}"])
        assert {*job.task.model.arguments()} == {*own["model"]} - {"_target_", "name", "paper"}
        assert job.task.model_name.startswith(own["model"]["name"])
        assert list(job.task.recipe.frozen) == own["train"].get("frozen", [])
        assert (job.settings["task.layers.last"], job.task.recipe.flip) == (
            own["layers"]["last"],
            tuple(own["train"].get("flip", [1])),
        )


def test_a_changed_network_loses_the_name_that_it_inherited(job_with):
    own = "model:\n  _target_: tasks.models.images.timm_classifier\n  architecture: resnet34\n"
    task = job_with({"task/birds.yaml": BIRDS + own}, "task=birds").task
    assert task.model_name == "resnet34, trained without masks"
    task = job_with({}, "profile=paper", "task.model.architecture=resnet34").task
    assert (task.model_name, task.paper_model) == ("resnet34, trained without masks", False)
    task = job_with({}, "task=birds", "task.model.name=Mine").task
    assert task.model_name == "Mine, trained without masks"


def test_a_model_that_does_not_suit_the_task_is_refused_untrained(mupax, capsys):
    assert mupax("run", "model=tiny_cnn3d") == 2
    assert "Tiny 3D CNN, trained without masks does not suit" in capsys.readouterr().err
