"""`mupax run` is a Hydra application."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from omegaconf import OmegaConf

from experiments.cli import main
from experiments.config.compose import Composer
from experiments.store import Store
from tests.experiments.tiny import logged_jobs

ROOT = Path(__file__).parents[3]
BUDGETS = """\
# @package _global_
defaults:
  - override /method: rise
hydra:
  sweeper:
    params:
      method.samples: 10,20
"""


@pytest.fixture
def budgets(tmp_path):
    (tmp_path / "mine" / "experiment").mkdir(parents=True)
    (tmp_path / "mine" / "experiment" / "budgets.yaml").write_text(BUDGETS)
    return ["--config-dir", str(tmp_path / "mine"), "+experiment=budgets"]


def test_nothing_imports_hydras_private_parts():
    packages = ("mupax", "baselines", "tasks", "experiments")
    sources = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    assert len(sources) > 50
    assert [path for path in sources if re.search(r"hydra\._", path.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    "launcher",
    [
        [],
        ["launcher=joblib"],
        pytest.param(
            ["hydra/launcher=submitit_local", "hydra.launcher.timeout_min=9"],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["serial", "joblib", "submitit"],
)
def test_a_sweep_in_an_experiment_file_runs_and_each_job_logs_its_config(
    mupax, out, budgets, launcher
):
    assert mupax("run", *budgets, *launcher) == 0
    rows = pd.read_csv(out / "sweeps" / "budgets" / "sweeps.csv")
    assert list(zip(rows["method.samples"], rows.forward_passes, strict=True)) == [
        (10, 10),
        (20, 20),
    ]
    runs = sorted(Store(out).runs(), key=lambda run: run.settings["method.samples"])
    for logged, run in zip(logged_jobs(out), runs, strict=True):
        for key in run.settings.keys() - {"method.name"}:
            assert OmegaConf.select(logged, key) == run.settings[key], key
    overrides = yaml.safe_load(next(out.glob("logs/*/1/.hydra/overrides.yaml")).read_text("utf-8"))
    assert {"method.samples=20", "experiment=budgets", "limit=6"} <= {*overrides}


def test_a_sweep_over_a_group_and_folders_written_to_the_home_folder(mupax, out, monkeypatch):
    monkeypatch.setenv("HOME", str(out))
    monkeypatch.chdir(out.parent)
    # The default method has neither key.
    words = ["method=choice(ig)", "method.steps=2", "~method.background", "data_dir='a','b'"]
    assert mupax("run", "-m", *words, "limit=2", "out_dir=~") == 0
    assert list(pd.read_csv(out / "sweeps.csv")["config.data_dir"]) == ["a", "b"]
    assert ["background" in logged.method for logged in logged_jobs(out)] == [False, False]
    assert not Path("~").exists()


def test_a_logged_config_runs_again(mupax, out, monkeypatch):
    monkeypatch.chdir(out)
    assert mupax("run", "method=ig", "method.steps=3") == 0
    (first,) = Store(out).runs()
    (folder,) = out.glob("logs/*/.hydra")
    assert main(["run", "--config-path", str(folder), "+method.name=ig"]) == 0
    (again,) = Store(out).runs()
    assert (again.records, again.finished > first.finished) == (first.records, True)
    assert not Path("multirun").exists()


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("run --cfg", "out_dir: outputs/demo"),
        ("run --cfg method=lime", "segments: 100"),
        ("run -m --cfg seed=0,7", "seed: 7"),
        ("run --cfg job", "out_dir: outputs/${profile.name}"),
        ("run --cfg job --resolve limit=3", "out_dir: outputs/demo"),
        ("run limit=3 -c hydra -p hydra.job", "name: mupax"),
        ("run --info defaults method=lime", "method/lime"),
        ("run --hydra-help", "Hydra (1.3"),
        ("run --version", "Hydra 1.3"),
        ("run -sc install=bash", "complete -o"),
        ("task=gtzan --cfg job", "name: gtzan"),
    ],
)
def test_hydras_flags_work(capsys, words, shown):
    assert main(words.split()) == 0
    assert shown in capsys.readouterr().out


def test_the_shell_completes_a_name(monkeypatch, capsys):
    monkeypatch.setenv("COMP_LINE", "mupax run method=grad")
    assert main(["-sc", "query=bash"]) == 0
    assert capsys.readouterr().out.split() == ["method=gradcam"]


def test_a_users_primary_config_is_taken_by_name(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text("defaults: [config, _self_]\nseed: 41\n")
    assert main(["run", "--config-dir", str(tmp_path), "--config-name", "mine", "--cfg"]) == 0
    assert "seed: 41" in capsys.readouterr().out


class Ends(Sweeper):
    """Tries both ends of an interval, as an optimiser would some points of it."""

    __module__ = "hydra_plugins.ends"
    returned = None

    def setup(self, *, hydra_context, task_function, config):
        self.launcher = Plugins.instance().instantiate_launcher(
            hydra_context, task_function, config
        )

    def sweep(self, arguments):
        (interval,) = [word for word in arguments if "interval" in word]
        key, *ends = re.fullmatch(r"(.*)=interval\((.*),(.*)\)", interval).groups()
        arguments.remove(interval)
        results = self.launcher.launch([[*arguments, f"{key}={end}"] for end in ends], 0)
        Ends.returned = [result.return_value for result in results]


def test_a_sweeper_plug_in_gets_each_jobs_measure(mupax, out, monkeypatch):
    monkeypatch.setitem(sys.modules, Ends.__module__, sys.modules[__name__])
    Plugins.instance().register(Ends)
    node = {"_target_": "hydra_plugins.ends.Ends"}
    ConfigStore.instance().store(group="hydra/sweeper", name="ends", node=node)
    words = ["hydra/sweeper=ends", "method=centre", "method.mask.keep=interval(0.25,0.75)"]
    assert mupax("run", "-m", *words, "sweep.measure=kept") == 0
    assert Ends.returned == [0.25, 0.75]


def test_a_program_with_a_hydra_of_its_own_keeps_it(tmp_path):
    (tmp_path / "theirs.yaml").write_text("answer: 42")
    with initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert Composer().job(["seed=3"]).seed == 3
        assert compose("theirs").answer == 42
