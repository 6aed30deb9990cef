"""An edit to a user's own code or files changes the keys of their results."""

import importlib
import json
import sys

import pytest

import tasks
from experiments.config.component import Component
from experiments.config.compose import Composer
from experiments.evaluation.trained_model import TrainedModel
from experiments.store import keys
from tasks.digests import digest
from tests.experiments.tiny import TINY


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes files below folders on the path, and forgets them as a new process would."""
    for folder in ("mine", "src", "site-packages"):
        monkeypatch.syspath_prepend(tmp_path / folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        for name in [name for name in sys.modules if name.startswith("own")]:
            del sys.modules[name]
        importlib.invalidate_caches()
        for function in (keys._parsed, keys._is_users, keys._installed_from_source):
            function.cache_clear()

    yield write
    write({})


def key(**settings):
    return keys.component_digest(Component("task.model", "own.make", settings))


@pytest.mark.parametrize(
    ("statement", "edited", "others"),
    [
        ("import own_sizes", "src/own_sizes.py", {}),
        ("from own_lab.nets import SIZE", "src/own_lab/nets.py", {"src/own_lab/__init__.py": ""}),
        ("from own_lab import nets", "src/own_lab/nets.py", {}),
        ("import own_lab.nets", "src/own_lab/__init__.py", {"src/own_lab/nets.py": ""}),
        (
            "import own_lab",
            "mine/own_far/sizes.py",
            {
                "src/own_lab/__init__.py": "from . import a",
                "src/own_lab/a.py": "import own_far.sizes",
            },
        ),
    ],
)
def test_a_key_follows_the_users_code_wherever_it_lies(write, statement, edited, others):
    write({"mine/own.py": f"def make():\n    {statement}", edited: "SIZE = 1", **others})
    before = key()
    write({edited: "SIZE = 1  # A comment.", "src/own_unused.py": "SIZE = 2"})
    assert key() == before
    write({edited: "SIZE = 2"})
    assert key() != before


def test_a_key_follows_the_users_module_in_a_package_of_our_name(write, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "__path__", [*tasks.__path__, str(tmp_path / "src" / "tasks")])
    write({"mine/own.py": "def make():\n    import tasks.mine", "src/tasks/mine.py": "SIZE = 1"})
    before = key()
    write({"src/tasks/mine.py": "SIZE = 2"})
    assert key() != before


@pytest.mark.parametrize(("origin", "followed"), [("dir_info", True), ("archive_info", False)])
def test_an_installed_package_counts_if_it_came_from_source(write, origin, followed):
    write(
        {
            "mine/own.py": "import own_lab, torch, mupax\ndef make(): ...",
            "site-packages/own_lab.py": "SIZE = 1",
            "site-packages/own_lab-1.dist-info/METADATA": "Name: own_lab\nVersion: 1",
            "site-packages/own_lab-1.dist-info/RECORD": "own_lab.py,,",
            "site-packages/own_lab-1.dist-info/direct_url.json": json.dumps({origin: {}}),
        }
    )
    before = key()
    write({"site-packages/own_lab.py": "SIZE = 2"})
    assert (key() != before) == followed


@pytest.mark.parametrize("place", ["atlas.json", "mine/atlas.json"])
def test_a_key_follows_a_file_that_a_setting_names(write, place):
    settings = {"more": {"files": ["atlas.json"]}, "prose": "long " * 999 + "\0", "folder": "mine"}
    write({"mine/own.py": "def make(**_): ...", place: "[1]"})
    before = key(**settings)
    write({place: "[1]", "mine/other.json": "[]"})
    assert key(**settings) == before
    write({place: "[2]"})
    assert key(**settings) != before


def test_a_built_in_key_is_its_settings_and_version_alone(write):
    write({"mean": "A file that happens to have a setting's name."})
    target, settings = "baselines.ig.IntegratedGradients", {"baseline": "mean"}
    found = keys.component_digest(Component("method", target, settings))
    assert found == digest(target, settings, {"baselines.IntegratedGradients": 1})


READER = """
from dataclasses import replace
from tasks.data.cats_dogs import CatsDogs
from tasks.data.images import ImageRecipe

class Dimmed(ImageRecipe):
    def __call__(self, path):
        return [array // {divisor} for array in super().__call__(path)]

class Reader(CatsDogs):
    def catalogue(self, found):
        return replace(super().catalogue(found), recipe=Dimmed(self.size))
"""


def test_an_edited_reader_reads_the_files_again(write, tmp_path):
    def brightest(divisor):
        write({"mine/own.py": READER.format(divisor=divisor)})
        own = ["task.data._target_=own.Reader", "task.train.epochs=0", f"out_dir={tmp_path}"]
        return TrainedModel(Composer().job([*TINY, *own]).task).dataset.test[0].load().max()

    assert brightest(4) == pytest.approx(brightest(2) / 2, abs=0.01)
