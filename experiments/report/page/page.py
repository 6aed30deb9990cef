"""The report as one HTML page that needs no script and no network, and by default no other file."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image, ImageDraw, features

from experiments.report.blocks import Block
from experiments.report.charts.panels import (
    COLOUR_KEY,
    MASK_KEY,
    TRUTH_COLOUR,
    LoadExample,
    Panel,
    example_samples,
    panels,
)
from experiments.report.claims.claims import SCOPE, Claim, Judged, judged_blocks
from experiments.report.tables.cells import cell
from experiments.report.tables.table import Table

_ORDER = (
    *("table1", "table2", "truth", "leakage", "leak_audit", "fair", "budget"),
    *("paired_tests", "timing", "ablation", "sweeps"),
    *("classes", "kept_curves", "curves", "convergence"),
)
_SIDE = 192
_LARGEST_WEBP = 16383  # Pixels a side.
_FIRST, _FAILED = 3, 3
_FAILURES = {"full": "wrong on the whole input", "mupax": "wrong under MuPAX's mask"}


class Picture(NamedTuple):
    """A saved chart. With a `link`, its file's path from the page, it is not embedded."""

    title: str
    description: str
    png: bytes
    link: str | None = None

    @property
    def embedded(self) -> tuple[str, bytes]:
        """Its format and bytes for the page. WebP holds the same pixels in 30% less."""
        image = Image.open(io.BytesIO(self.png))
        if max(image.size) > _LARGEST_WEBP or not features.check("webp"):
            return "png", self.png
        encoded = io.BytesIO()
        image.save(encoded, format="webp", lossless=True, method=3, quality=50)
        return "webp", encoded.getvalue()


class Section(NamedTuple):
    table: Table
    pictures: Sequence[Picture]


def render_page(
    judged: Mapping[Claim, Judged],
    sections: Sequence[Section],
    figures: Sequence[Picture],
    studies: Mapping[str, Sequence[Block]],
    load_example: LoadExample | None,
) -> str:
    rated = judged_blocks(judged)
    leaderboard = next((one for one in sections if one.table.name == "leaderboard"), None)
    gallery = [(block, exhibits(block, load_example)) for block in studies["paper"] if load_example]
    environment = Environment(
        loader=PackageLoader("experiments.report.page", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template("report.html.j2").render(
        leaderboard=leaderboard,
        columns=[block for block in rated if not block.is_twin],
        twins=[block for block in rated if block.is_twin],
        synthetic=all(
            block.task.origin == "synthetic" for each in studies.values() for block in each
        ),
        steering=[
            f"{cell(row, 'steering')} on {row['dataset']} with {row['model']}"
            + (" (flagged)" if row["flagged"] else "")
            for table, _ in sections
            if table.name == "leak_audit"
            for row in table.of({"method": "mupax"})
        ],
        judged=judged,
        scope=SCOPE,
        sections=_reading_order([one for one in sections if one is not leaderboard]),
        figures=figures,
        has_links=any(picture.link for one in sections for picture in one.pictures),
        gallery=[(block, shown) for block, shown in gallery if shown],
        colour_key=COLOUR_KEY,
        mask_key=MASK_KEY,
    )


def _reading_order(sections: Sequence[Section]) -> list[Section]:
    """The paper's tables, the fair ones, the details, and then the curves."""
    place = {name: index for index, name in enumerate(_ORDER)}
    ordered = [
        Section(table, () if table.name == "fair" else pictures)
        for table, pictures in sorted(
            sections, key=lambda one: place.get(one.table.name, place["sweeps"])
        )
    ]
    costs = [
        picture for table, pictures in sections if table.name == "fair" for picture in pictures
    ]
    return ordered + ([Section(Table("cost", "Quality against cost", ()), costs)] if costs else [])


@dataclass(frozen=True)
class Exhibit:
    """One sample: each method's panel with a JPEG of it, and which predictions failed."""

    title: str
    failures: list[str]
    pictures: list[tuple[Panel, bytes]]


def exhibits(block: Block, load: LoadExample) -> list[Exhibit]:
    found = []
    for sample in _chosen(block):
        part = _worst_part(block, sample)
        shown = panels(block, load, sample, part)
        if block.task.kind == "landmarks":
            title = f"{sample}: {block.task.names[part]}"
        else:
            title = f"{sample}: true class {block.task.names[shown[0].record['label']]}"
        wrong = [panel.run.method.name for panel in shown if not panel.record["correct"]]
        failures = [text for method, text in _FAILURES.items() if method in wrong]
        found.append(Exhibit(title, failures, [(panel, _thumbnail(panel)) for panel in shown]))
    return found


def _chosen(block: Block) -> list[str]:
    """The first samples, then failures: MuPAX's before the whole input's."""
    samples = list(example_samples(block))
    failed = [
        sample
        for method in ("mupax", "full")
        for sample in block.records(block.run(method), "masked", correct=False).get("sample", [])
        if sample in samples[_FIRST:]
    ]
    return samples[:_FIRST] + list(dict.fromkeys(failed))[:_FAILED]


def _worst_part(block: Block, sample: str) -> int:
    """The landmark that MuPAX's mask serves worst, so that the gallery hides no failure."""
    records = block.records(block.run("mupax"), "masked", sample=sample)
    if block.task.kind != "landmarks" or records.empty:
        return 0
    return int(records["part"][records["error"].idxmax()])


def _thumbnail(panel: Panel) -> bytes:
    image = Image.fromarray(panel.pixels)
    scale = _SIDE / image.width
    resampling = Image.Resampling.NEAREST if scale > 1 else Image.Resampling.BOX
    image = image.resize((_SIDE, max(1, round(image.height * scale))), resampling)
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
