"""The report as one HTML page that needs no script and no network, and by default no other file."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from PIL import Image, ImageDraw

from experiments.analysis.blocks import Block
from experiments.analysis.cells import MISSING
from experiments.analysis.table import Section, Table
from experiments.report.claims import FAILS, HOLDS
from experiments.studies.comparison_tables import RANKED
from experiments.studies.panels import (
    COLOUR_KEY,
    MASK_KEY,
    TRUTH_COLOUR,
    Panel,
    example_samples,
    panels,
)

# These tables come first, with the gist of each section. All else is folded away.
OPEN = ("comparison", "claims")
THUMBNAIL_SIDE, FIRST_SAMPLES, FAILED_SAMPLES = 192, 3, 3


class Picture(NamedTuple):
    """A saved chart. With a `link`, its file's path from the page, it is not embedded."""

    title: str
    description: str
    png: Path
    link: str | None


def render_page(
    sections: Sequence[tuple[Table, Sequence[Picture]]], blocks: Mapping[str, Sequence[Block]]
) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["gist"] = gist
    environment.filters["gists_first"] = lambda own: sorted(own, key=lambda one: not any(gist(one)))
    origins = {block.task.origin for study in blocks.values() for block in study}
    return environment.get_template("report.html.j2").render(
        sections=sorted(sections, key=lambda section: section[0].name not in OPEN),
        open=OPEN,
        synthetic=origins == {"synthetic"},
        gallery=[
            (block, [*exhibits(block)]) for block in blocks["paper"] if example_samples(block)
        ],
        keys=f"{MASK_KEY} On landmarks: {COLOUR_KEY}",
    )


def gist(section: Section) -> Iterator[tuple[str, str]]:
    """The claims that hold or fail, or else the starred methods of each measure."""
    cells = section.views[0].cells
    names = cells.iloc[:, 0]
    if "Verdict" in cells:
        found = {verdict.capitalize(): cells["Verdict"] == verdict for verdict in (HOLDS, FAILS)}
        if "Reading" in cells:
            names = names + (" (" + cells["Reading"] + ")").where(cells["Reading"] != MISSING, "")
    else:
        measures = cells.drop(columns=RANKED["pointing"], errors="ignore")  # It tells few apart.
        found = {f"Best in {name}": own.str.startswith("* ") for name, own in measures.items()}
    return ((heading, "; ".join(names[own])) for heading, own in found.items() if own.any())


def exhibits(block: Block) -> Iterator[tuple[str, list[tuple[Panel, bytes]]]]:
    """The first samples, then some failures: a title, and each method's panel with a JPEG."""
    samples, mupax = example_samples(block), block.run("mupax") or block.runs[-1]
    failed = [
        sample
        for run in (mupax, block.runs[0])
        for sample in run.table("masked", correct=False).get("sample", [])
        if sample in samples[FIRST_SAMPLES:]
    ]
    for sample in samples[:FIRST_SAMPLES] + [*dict.fromkeys(failed)][:FAILED_SAMPLES]:
        records = mupax.table("masked", sample=sample)
        # Of landmarks the worst, so that the gallery hides no failure.
        errors = records.get("error", ())
        part = int(records["part"][errors.idxmax()]) if len(errors) else 0
        shown = panels(block, sample, part)
        name = block.task.names[shown[0].record.get("label", part)]
        yield f"{sample}: {name}", [(panel, _thumbnail(panel)) for panel in shown]


def _thumbnail(panel: Panel) -> bytes:
    image = Image.fromarray(panel.pixels)
    scale = THUMBNAIL_SIDE / image.width
    resampling = Image.Resampling.NEAREST if scale > 1 else Image.Resampling.BOX
    image = image.resize((THUMBNAIL_SIDE, max(1, round(image.height * scale))), resampling)
    if panel.run.task.kind == "landmarks":
        x, y, true_x, true_y = (
            (panel.record[name] + 0.5) * scale for name in ("x", "y", "true_x", "true_y")
        )
        pen = ImageDraw.Draw(image)
        pen.ellipse((x - 5, y - 5, x + 5, y + 5), fill=panel.colour)
        for side in (-5, 5):
            pen.line((true_x - 5, true_y - side, true_x + 5, true_y + side), TRUTH_COLOUR, 2)
    encoded = io.BytesIO()
    image.save(encoded, format="jpeg", quality=80)
    return encoded.getvalue()
