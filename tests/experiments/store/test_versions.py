"""Results are keyed by declared versions: an edit recomputes nothing, and hides no change."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

from baselines.gradcam import GradCam
from baselines.occlusion import Occlusion
from experiments.config.compose import Composer
from experiments.store.keys import identity
from mupax.estimators import rejection
from tests.experiments.store.fixed_outputs import FROZEN, outputs_of, versioned, versions
from tests.experiments.tiny import TINY, stamps

ROOT = Path(__file__).parents[3]


def assert_as_frozen(name):
    frozen = json.loads(FROZEN.read_text()).get(f"{name} {versions()[name]}")
    assert frozen, "a new version: run `python -m tests.experiments.store.fixed_outputs`"
    advice = f"{name} gives other results; raise its version, as docs/architecture.md says"
    for now, then in zip(outputs_of(name), frozen, strict=True):
        margin = 1e-3 * np.abs(then).max() + 1e-7  # Other processors round differently.
        np.testing.assert_allclose(now, then, rtol=0, atol=margin, err_msg=advice)


@pytest.mark.parametrize("name", versions())
def test_the_code_behaves_as_its_version_did(name):
    assert_as_frozen(name)


def test_a_changed_formula_fails_that_test(monkeypatch):
    chi = rejection.chi

    def unweighted(draws, threshold):
        found = chi(draws, threshold)
        return found._replace(scores=found.retention)

    monkeypatch.setattr(rejection, "chi", unweighted)
    with pytest.raises(AssertionError, match="raise its version"):
        assert_as_frozen("mupax.MuPAXMethod")


@pytest.mark.slow
def test_an_edit_in_every_module_recomputes_nothing(mupax, out, tmp_path):
    words = ["reproduce", "table1", "limit=2", "method.samples=24"]
    assert mupax(*words) == 0
    before = stamps(out, "maps", "records", "models")
    for package in ("mupax", "baselines", "tasks", "experiments", "conf"):
        shutil.copytree(ROOT / package, tmp_path / "copy" / package)
    for path in (tmp_path / "copy").rglob("*.py"):
        path.write_text(path.read_text("utf-8") + "\nHARMLESS = 1\n", "utf-8")
    script = "import sys, mupax, experiments.cli as c; assert mupax.HARMLESS; sys.exit(c.main())"
    command = [sys.executable, "-c", script, *words[:2], *TINY, f"out_dir={out}", *words[2:]]
    subprocess.run(command, cwd=tmp_path / "copy", check=True, capture_output=True)
    assert stamps(out, "maps", "records", "models") == before


def test_a_new_version_recomputes_its_own_results_alone(mupax, out, monkeypatch):
    words = ("reproduce", "table1", "method=centre,gradcam")
    assert mupax(*words) == 0
    before = stamps(out, "maps", "models")
    monkeypatch.setattr(GradCam, "result_version", -1)
    assert mupax(*words) == 0
    assert len(stamps(out, "maps", "models").items() - before.items()) == 6


def test_a_users_subclass_follows_our_version_too(monkeypatch):
    class Mine(Occlusion): ...

    before = identity(Mine)
    monkeypatch.setattr(Occlusion, "result_version", -1)
    assert identity(Mine) != before


def test_every_built_in_method_and_model_declares_a_version():
    composer = Composer()
    parts = [composer.job([f"method={name}"]).method for name in composer.options("method")]
    parts += [composer.job([f"model={name}"]).task.model for name in composer.options("model")]
    assert [part.target for part in parts if not isinstance(identity(part.definition), dict)] == []


def test_no_two_versions_share_a_name():
    """Names leave out the module, so namesakes would share their stored results."""
    names = [name for name, _ in versioned()]
    assert len(names) == len(set(names))


def test_the_datas_digest_follows_the_arrays_that_a_reader_gives(tmp_path, monkeypatch):
    def digest(cache):
        source = Composer().job([*TINY, "task.data.synthetic=20"]).task.data.build()
        return source.load(tmp_path, tmp_path / cache).digest

    same = digest("first")
    assert digest("second") == same
    opened = Image.open
    monkeypatch.setattr(
        Image, "open", lambda *given, **more: ImageOps.mirror(opened(*given, **more))
    )
    shutil.rmtree(tmp_path / "second" / "arrays")
    assert digest("second") != same
