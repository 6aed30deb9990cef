"""The installed package, in a folder whose own modules have the names of ours."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from PIL import Image

from tests.experiments.tiny import TINY

ROOT = Path(__file__).parents[1]
PACKAGES = ("mupax", "baselines", "tasks", "experiments", "conf")
RESULTS = ("results/weights", "results/laptop/records")
NET = "net = lambda: lambda x: 9 * x.mean(axis=(1, 2, 3))\n"
USERS_FILES = {
    "conf/__init__.py": "",
    "conf/config.yaml": "not: ours\n",
    "tasks.py": NET,
    "experiments/config.py": "from tasks import net\n",
    "experiments/mine.py": "from experiments.config import net\n",
}


def run(*command, **options):
    subprocess.run([*map(str, command)], check=True, **options)


@pytest.fixture(scope="module", params=["wheel", pytest.param("git", marks=pytest.mark.slow)])
def scripts(request, tmp_path_factory):
    """The bin/ of a new environment, which borrows this one's dependencies."""
    source, home = (tmp_path_factory.mktemp(name) for name in ("source", "venv"))
    for name in (*PACKAGES, *RESULTS):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    shipped = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    venv.create(home)
    (site,) = home.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    if request.param == "git":
        git = ["git", "-C", source, "-c", "user.name=Test", "-c", "user.email=test@example.org"]
        for words in (["init"], ["add", "."], ["commit", "-m", "All"]):
            run(*git, *words)
        package = f"git+file://{source}"
    else:
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
        (package,) = source.glob("dist/*.whl")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    run(home / "bin" / "python", "-m", "pip", "install", *options, package, cwd=home)
    assert [path for path in shipped if not (site / path).exists()] == []
    return home / "bin"


@pytest.mark.parametrize("is_package", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_our_packages_and_a_users_own_leave_each_other_alone(scripts, tmp_path, is_package):
    files = USERS_FILES | ({"experiments/__init__.py": ""} if is_package else {})
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    Image.radial_gradient("L").save(tmp_path / "disc.png")
    here = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": "." if is_package else ""}}
    run(scripts / "python", "-c", "import conf, experiments.mine; experiments.mine.net", **here)

    model = "tasks:net" if is_package else "experiments.mine:net"
    run(scripts / "mupax", "explain", "disc.png", f"--model={model}", "--samples=9", **here)
    assert (tmp_path / "explanation.png").exists()
    command, table = (["run"], "sweeps") if is_package else (["reproduce", "table1"], "table1")
    run(scripts / "mupax", *command, *TINY, "method=ig", "--config-dir=.", **here)
    assert ",ig," in (tmp_path / "outputs" / "demo" / f"{table}.csv").read_text()


def test_help_imports_nothing_heavy():
    code = "import sys; from experiments.cli import build_parser as b; b(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "torch", "hydra"} & set(loaded)
