import re
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    pytest.param(code, id=f"{page.name}-{index}")
    for page in PAGES
    for index, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    if code.startswith("import mupax")
]


@pytest.mark.filterwarnings("ignore:.*tied at the threshold")
@pytest.mark.parametrize("code", EXAMPLES)
def test_the_example_runs_and_its_assertions_hold(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    exec(code, scope)
    assert "e" in scope or "explainer" in scope


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readmes_speed_ratios_are_the_benchmarks():
    quoted = re.findall(r"(\d\.\d\d)\s+times", (ROOT / "README.md").read_text("utf-8"))
    measured = pd.read_csv(ROOT / "results" / "bench" / "bench.csv").query("part == 'passes'")
    assert quoted == [f"{ratio:.2f}" for ratio in measured.value[:2]]


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_every_figure_with_an_interval_is_a_published_one(page):
    pattern = r"[-+]?\d+\.\d+ \[[-+]?\d+\.\d+, [-+]?\d+\.\d+\]"
    published = "".join(path.read_text("utf-8") for path in ROOT.glob("results/laptop/*.md"))
    quoted = set(re.findall(pattern, (ROOT / page).read_text("utf-8")))
    assert quoted
    assert quoted <= set(re.findall(pattern, published))
