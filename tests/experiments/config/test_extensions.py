import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from nibabel import Nifti1Image
from PIL import Image

from experiments.cli import main
from experiments.config.compose import Composer
from experiments.config.extensions import add_folders
from experiments.config.planner import Planner
from experiments.store.keys import code_digest
from experiments.studies import jobs_of
from tests.experiments.tiny import TINY, run_of, stamps, table

HOW_TO = Path(__file__).parents[3] / "docs" / "how-to"
GUIDE = "".join((HOW_TO / f"{name}.md").read_text() for name in ("add-a-method", "bring-my-data"))


@pytest.fixture
def mine(tmp_path):
    """A folder with every file that the guide shows."""
    for name, text in re.findall(r"```\w+\n# mine/(\S+)\n(.*?)```", GUIDE, re.DOTALL):
        (tmp_path / "mine" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "mine" / name).write_text(text)
    yield tmp_path / "mine"
    sys.modules.pop("input_gradient", None)


@pytest.mark.slow
def test_the_guides_methods_join_the_tables_and_editing_one_recomputes_it(mupax, out, mine):
    mupax("reproduce", "table1", "method=gradcam")
    theirs = stamps(out, "maps")
    words = [
        "reproduce",
        "table1",
        f"--config-dir={mine}",
        "method=gradcam,input_gradient,saliency",
    ]
    assert mupax(*words) == mupax("report") == 0
    assert set(table(out, "table1").method) == {"full", "gradcam", "input_gradient", "saliency"}
    assert "Input x gradient" in (out / "report.html").read_text()
    assert len(stamps(out, "maps")) == len(theirs) + 12

    source = mine / "input_gradient.py"
    assert len(source.read_text().splitlines()) < 30
    source.write_text(source.read_text().replace("maps.append(", "maps.append(-"))
    before = stamps(out, "maps")
    command = [sys.executable, "-B", "-m", "experiments", *words, *TINY, f"out_dir={out}"]
    subprocess.run(command, check=True, capture_output=True)
    assert before.items() < stamps(out, "maps").items()
    assert len(stamps(out, "maps")) == len(before) + 6


def test_an_installed_package_offers_its_methods(mupax, out, mine, tmp_path, monkeypatch):
    site = tmp_path / "site"
    shutil.copytree(mine / "method", site / "rival_conf" / "method")
    (site / "rival_conf" / "__init__.py").touch()
    (site / "rival-1.dist-info").mkdir()
    (site / "rival-1.dist-info" / "METADATA").write_text("Name: rival\nVersion: 1\n")
    (site / "rival-1.dist-info" / "entry_points.txt").write_text("[mupax.conf]\nrival = rival_conf")
    assert mupax("reproduce", "table1", "method=saliency") == 2
    monkeypatch.syspath_prepend(site)
    assert mupax("reproduce", "table1", "method=saliency") == 0
    assert table(out, "table1").n["saliency"] == 6


def test_the_guides_method_passes_the_contract(mine, monkeypatch):
    monkeypatch.syspath_prepend(mine)
    scope = {}
    exec((mine / "test_input_gradient.py").read_text(), scope)
    scope["test_contract"]()


def test_a_methods_hash_follows_its_helpers_but_not_its_comments(tmp_path, monkeypatch):
    def hashed(name, helper):
        folder = tmp_path / name
        folder.mkdir()
        (folder / "own.py").write_text("import own_helper\n\nclass Own: ...\n")
        (folder / "own_helper").mkdir()
        (folder / "own_helper" / "__init__.py").write_text("from .sizes import SIZE")
        (folder / "own_helper" / "sizes.py").write_text(helper)
        monkeypatch.syspath_prepend(folder)
        try:
            return code_digest(__import__("own").Own)
        finally:
            del sys.modules["own"], sys.modules["own_helper"], sys.modules["own_helper.sizes"]

    plain = hashed("plain", "SIZE = 1")
    assert hashed("commented", '"""Sizes."""\nSIZE = (1)  # One.') == plain
    assert hashed("edited", "SIZE = 2") != plain


def write_image(path, random):
    Image.fromarray(random.integers(256, size=(20, 30, 3), dtype=np.uint8)).save(f"{path}.png")


def write_audio(path, random):
    soundfile.write(f"{path}.wav", random.uniform(-1, 1, 4000), 8000)


def write_volume(path, random):
    Nifti1Image(random.random((9, 8, 7)).astype(np.float32), np.eye(4)).to_filename(f"{path}.nii")


@pytest.mark.parametrize(
    ("template", "write", "size"),
    [
        ("images", write_image, ["task.data.size=64", "model=tiny_cnn"]),
        ("audio", write_audio, ["model=tiny_cnn"]),
        ("volumes", write_volume, ["task.data.size=[16,16,16]"]),
    ],
)
def test_class_folders_become_a_task_through_config_alone(mine, tmp_path, template, write, size):
    config = mine / "task" / "birds.yaml"
    config.write_text(config.read_text().replace("folders/images", f"folders/{template}"))
    random = np.random.default_rng(0)
    for name in ("crow", "wren"):
        (tmp_path / "birds" / name).mkdir(parents=True)
        for index in range(8):
            write(tmp_path / "birds" / name / str(index), random)
    (tmp_path / "birds" / "crow" / "0").with_suffix(".txt").write_text("notes")
    suffix = next((tmp_path / "birds" / "wren").iterdir()).suffix
    shutil.copy(config, tmp_path / "birds" / "wren" / f"broken{suffix}")
    folders = [f"--config-dir={mine}", f"data_dir={tmp_path}", f"out_dir={tmp_path / 'out'}"]
    words = ["task=birds", "profile=laptop", "task.train.epochs=1", *size, *folders]
    assert main(["data", "check", *words]) == 1
    assert main(["reproduce", "table1", "method=gradcam", *words]) == 0
    run = run_of(tmp_path / "out", "gradcam")
    assert (run.task.dataset, run.task.names) == ("Garden birds", ["crow", "wren"])
    page = (tmp_path / "out" / "table1.md").read_text(encoding="utf-8")
    assert "Garden birds (own data)" in page and "| Grad-CAM |" in page
    assert '"skipped_files": 1' in (tmp_path / "out" / "manifest.json").read_text()


def test_a_rival_is_left_out_of_table1_and_a_wrapper_class_is_refused(mine, capsys):
    own = mine / "method" / "input_gradient.yaml"
    own.write_text(own.read_text() + "role: rival\n")
    add_folders([mine])
    jobs = jobs_of(Planner(Composer(), ["task=cats_dogs"], "table1"))
    assert "input_gradient" not in [job.method_info.name for job in jobs]
    assert main(["run", "method=saliency", "method.attribution=captum.attr.NoiseTunnel"]) == 2
    assert "noise_tunnel:" in capsys.readouterr().err
