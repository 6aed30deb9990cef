import re
import warnings

import pytest
import torch

import mupax
from docs import tables
from docs.tables import PAGES, ROOT

EXAMPLES = [
    pytest.param(code, id=f"{page.name}-{index}")
    for page in PAGES
    for index, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    if code.startswith("import mupax")
]
PRETRAINED = (
    "timm/resnet18.a1_in1k",
    "facebook/detr-resnet-50",
    "distilbert/distilgpt2",
)


def with_few_masks(*arguments, explain=mupax.explain, **settings):
    with warnings.catch_warnings(action="ignore", category=mupax.MuPAXWarning):
        return explain(*arguments, **settings | {"samples": 4})


@pytest.mark.filterwarnings("ignore:.*tied at the threshold")
@pytest.mark.parametrize("code", EXAMPLES)
def test_the_example_runs_and_its_assertions_hold(code, tmp_path, monkeypatch, hub):
    monkeypatch.chdir(tmp_path)
    for repository in (name for name in PRETRAINED if name.rpartition("/")[2] in code):
        hub(repository)
        # Passes are costly here. What these models find is tested in test_hub_models.py.
        monkeypatch.setattr(mupax, "explain", with_few_masks)
    torch.manual_seed(0)
    # The README leaves these two to its reader.
    layers = torch.nn.Conv2d(3, 2, 3), torch.nn.AdaptiveMaxPool2d(1), torch.nn.Flatten()
    scope = {"model": torch.nn.Sequential(*layers), "x": torch.rand(3, 32, 32)}
    exec(code, scope)
    assert "e" in scope or "explainer" in scope


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_its_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_of_results_are_current(page):
    text = page.read_text("utf-8")
    assert tables.refreshed(text) == text, "run `make docs`"


def test_the_rows_that_end_the_demo_are_current():
    assert tables.PUBLISHED_IN_BRIEF.read_text("utf-8") == tables.in_brief(), "run `make docs`"


def test_swapped_rows_would_be_stale():
    text = (ROOT / "docs" / "results.md").read_text("utf-8")
    other = {"| MuPAX |": "| LIME |", "| LIME |": "| MuPAX |"}
    swapped = re.sub(r"\| (MuPAX|LIME) \|", lambda found: other[found[0]], text)
    assert swapped != text == tables.refreshed(swapped)


def test_each_table_is_shown_and_no_interval_is_typed_by_hand():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"<!-- table: (\w+) -->", text)) == set(tables.TABLES)
    prose = re.sub(r"<!-- table: \w+ -->\n\n(\|.*\n)+", "", text)
    assert re.findall(r"\d\.\d+ \[[-+]?\d+\.\d+, [-+]?\d+\.\d+\]", prose) == []


def test_the_readmes_findings_quote_the_tables_of_results():
    findings = (ROOT / "README.md").read_text("utf-8").partition("## Findings")[2]
    tabled = re.findall(r"^\|.*", (ROOT / "docs" / "results.md").read_text("utf-8"), re.MULTILINE)
    quoted = {*re.findall(r"\b\d\.\d\d\b", findings)}
    assert quoted
    assert quoted <= {*re.findall(r"\d\.\d\d", "".join(tabled))}
