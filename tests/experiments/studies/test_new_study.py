import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.experiments.tiny import TINY, table

ROOT = Path(__file__).parents[3]


@pytest.mark.slow
def test_the_architecture_pages_study_takes_one_short_file(out, tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    ((code, path),) = re.findall(r"```python\n(# (experiments/studies/\S+).*?)```", page, re.DOTALL)
    assert len(code.splitlines()) < 25
    for package in ("experiments", "conf"):
        shutil.copytree(ROOT / package, tmp_path / "copy" / package)
    (tmp_path / "copy" / path).write_text(code)
    words = ["reproduce", "positive", *TINY, f"out_dir={out}", "method=mupax,ig", "method.steps=3"]
    subprocess.run([sys.executable, "-m", "experiments", *words], cwd=tmp_path / "copy", check=True)
    shares = table(out, "positive").share
    assert shares["mupax"] == pytest.approx(1)
    assert 0 < shares["ig"] < 1
    assert "Positive share" in (out / "report.html").read_text("utf-8")
