"""What version 0.1.0 documented still works. The files beside this one are never edited."""

import inspect
import json
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.cli import main
from experiments.config import extensions
from experiments.config.compose import Composer
from experiments.config.job import flattened
from experiments.config.launching import Launch
from tests.tasks.data.files import write_pets

ROOT = Path(__file__).parents[2]
RELEASE = Path(__file__).parent / "0.1.0"
BLOCKS = re.findall(
    r"## (\S+)\n\n```(\w+)\n(.*?)```", (RELEASE / "examples.md").read_text(), re.DOTALL
)
PROGRAMS = [(page, code) for page, kind, code in BLOCKS if kind == "python" and "mine/" not in code]
COMMANDS = [
    line.partition("#")[0].strip()
    for _, kind, code in BLOCKS
    for line in code.splitlines()
    if kind == "sh" and re.match(r"mupax |(\w+=\w+ )?make (?!test)", line)
]


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    """A folder with all that the examples take for granted."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv(extensions.VARIABLE, "")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path / "mine")])
    shutil.copytree(ROOT / "tests" / "formats" / "1" / "store", "outputs/demo/store")
    Path("results").symlink_to(ROOT / "results")
    write_pets(tmp_path / "data" / "PetImages")
    for _, _, code in BLOCKS:
        if name := re.match(r"# (mine/\S+)", code):
            Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(name[1]).write_text(code)
    yield
    sys.modules.pop("input_gradient", None)


@pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")
@pytest.mark.parametrize("code", [pytest.param(code, id=page) for page, code in PROGRAMS])
def test_the_program_runs_and_its_assertions_hold(workplace, code):
    scope = {}
    # The upgrade step of CHANGELOG.md.
    exec(code.replace("MuPAX(model,", "MuPAX(model, multiply_by_inputs=True,"), scope)
    assert len(scope) > 2


class ReadyError(Exception):
    """A command has passed all of its checks, and would now start its work."""


@pytest.mark.parametrize("line", COMMANDS)
def test_the_command_is_accepted(workplace, monkeypatch, line):
    """Up to its work, which takes hours or the network, and which other tests cover."""

    def ready(*_, **__):
        raise ReadyError

    if "make " in line:
        words = ["make", "-n", "-o", ".venv/.ready", *shlex.split(line.partition("make ")[2])]
        line = (
            subprocess.check_output(words, cwd=ROOT, text=True)
            .partition("bin/")[2]
            .partition("\n")[0]
        )
    monkeypatch.setattr(Launch, "running", ready)
    monkeypatch.setattr("experiments.config.job.TaskConfig.require_data", lambda _: None)
    for work in (
        "results.write_results",
        "results.write_artefacts",
        "results._table_runs",
        "explain.explain",
    ):
        monkeypatch.setattr(f"experiments.cli.{work}", ready)
    monkeypatch.setattr(
        "experiments.cli.data.ACTIONS", dict.fromkeys(["list", "check", "download"], ready)
    )
    narrowed = ["task=cats_dogs", "method=ig"] * (" reproduce " in line and "task=" not in line)
    with pytest.raises(ReadyError):
        main([*shlex.split(line)[1:], *narrowed])


def test_the_users_files_still_make_their_methods(workplace):
    exec(Path("mine/test_input_gradient.py").read_text() + "\ntest_contract()", {})
    (shap,) = [code for page, kind, code in BLOCKS if (page, kind) == ("baselines", "yaml")]
    Path("mine/method/gradient_shap.yaml").write_text(shap)
    extensions.add_folders([Path("mine")])
    jobs = [
        Composer().job([f"method={path.stem}"]) for path in sorted(Path("mine/method").iterdir())
    ]
    assert [job.method.build().needs_gradients for job in jobs] == [True] * 3


def test_every_name_takes_the_arguments_that_it_took():
    for name, then in json.loads((RELEASE / "arguments.json").read_text()).items():
        now = list(inspect.signature(pkgutil.resolve_name(name)).parameters)
        positional = [one for one in then if not one.startswith("*")]
        assert now[: len(positional)] == positional, name
        assert {one.lstrip("*") for one in then} <= {*now}, name


def test_every_config_key_is_still_there():
    composer = Composer()
    for choice, keys in json.loads((RELEASE / "config_keys.json").read_text()).items():
        assert {*keys} <= {*flattened(composer.resolved(choice.split())[0])}, choice
