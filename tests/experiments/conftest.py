import os
import shutil
import sys

import pytest
from matplotlib.figure import Figure

from experiments import cli
from experiments.analysis.charts import save
from experiments.config import extensions
from experiments.report import writing
from tests.experiments.tiny import TINY


@pytest.fixture(autouse=True)
def own_search_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(os.environ, extensions.VARIABLE, "")


@pytest.fixture(scope="module", autouse=True)
def blank_charts(request):
    """Charts are built, but rendering is slow, and left to the modules that set `RENDERS`."""
    with pytest.MonkeyPatch.context() as patch:
        if not hasattr(request.module, "RENDERS"):
            patch.setattr(
                writing, "save", lambda _, stem, small: save(Figure((1, 1)), stem, small=small)
            )
        yield


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """An output folder with the tiny task's data and weights."""
    folder = tmp_path_factory.mktemp("trained")
    assert cli.main(["run", *TINY, "method=centre", f"out_dir={folder}"]) == 0
    shutil.rmtree(folder / "store" / "runs")
    return folder


@pytest.fixture
def out(trained, tmp_path):
    """A copy of it, under a name that Hydra's grammar would refuse."""
    copy = tmp_path / "rés ult's, (1)"
    for part in ("cache", "store"):
        shutil.copytree(trained / part, copy / part)
    return copy


@pytest.fixture
def mupax(out):
    """Run a command on the tiny task, in this process."""

    def command(*words):
        head = 2 if words[0] == "reproduce" else 1
        return cli.main([*words[:head], *TINY, f"out_dir={out}", *words[head:]])

    return command
