"""Write the manual's tables of results from the files in results/. `make docs` runs this.

A page asks for one with a line `<!-- table: NAME -->`, and the table goes right below it.
It also writes the few published rows that the demo's Table 1 ends with.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd

from experiments.analysis.cells import MISSING, Row, interval, percent, written
from experiments.analysis.table import View
from experiments.analysis.writers import markdown_grid
from experiments.report.claims import BASELINES
from experiments.report.writing import PUBLISHED_IN_BRIEF
from experiments.studies.ablation import setting

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
KINDS = {"gtzan": "audio", "cats_dogs": "images", "mosmed": "volumes", "cephadoadu": "landmarks"}
# The first is what the model's recipe was chosen by.
QUALITY = {"mosmed": ["balanced_accuracy", "macro_f1"], "cephadoadu": ["mean_radial_error"]}
CLAIMS = {
    "beats_whole_input": "MuPAX's mask beats the whole input",
    "lowers_landmark_error": "MuPAX's mask beats the whole input",
    "beats_baselines": "MuPAX beats every baseline",
    "deterministic": "The map is deterministic",
    "converges": "The map's error falls as 1/sqrt(masks)",
    "runtime_order": "Runtimes come in the paper's order",
    "ablation_trends": "Settings that hurt in its ablation hurt here",
}
COMPARED = {
    "photos": "photos",
    "photos_resnet18": "photos, ResNet-18",
    "photos_vit": "photos, ViT-Tiny",
    "mosaics_mobilenet": "mosaics",
    "genres": "genres",
    **{
        f"planted_{kind}{ending}": f"{marker} in {kind}"
        for kind in ("images", "audio", "volumes")
        for ending, marker in (("", "marker"), ("_pair", "pair"))
    },
    "cephadoadu": "landmarks",
}
MEASURES = {
    "overlap": "overlap",
    "pointing": "pointing",
    "faithfulness_zero": "zero",
    "faithfulness_road": "ROAD",
}
FILLS = ("faithfulness_zero", "faithfulness_road")
BEST_CONTROL = "best control"
CONVNEXT = "ConvNeXt-Tiny"
ALWAYS_SHOWN = ("MuPAX", "MuPAX, tuned chunks", "Grad-CAM", "RISE, normalised")
GUIDES_FIGURES = ("87.0", "36.3", "10.5")
Lines = list[dict[str, str]]


def rows(file: str, query: str = "") -> list[Row]:
    frame = pd.read_csv(ROOT / "results" / f"{file}.csv", dtype={"target": str})
    return (frame.query(query) if query else frame).to_dict("records")


def crossed(corner: str, cells: Iterable[tuple[str, str, str]]) -> Lines:
    """From (line, column, text), with lines and columns in the order of their first cell."""
    lines: dict[str, dict[str, str]] = {}
    for line, column, text in cells:
        if column in lines.setdefault(line, {corner: line}):
            raise ValueError(f"two results for {line!r} under {column!r}")
        lines[line][column] = text
    return [*lines.values()]


def is_twin(row: Row) -> bool:
    return str(row["model"]).endswith("trained with masks")


def is_convnext(row: Row) -> bool:
    return str(row["model"]).startswith(CONVNEXT)


def kind(row: Row) -> str:
    """With the network, unless that is the task's usual one."""
    other = (name for name in ("ResNet-50", CONVNEXT) if row["model"].startswith(name))
    return ", ".join([KINDS[row["task"]], *other])


def papers_rows() -> list[Row]:
    overall = rows("laptop/table2", "landmark == 'Overall' and method != 'mean_position'")
    return [*rows("laptop/table1"), *overall]


def models() -> Lines:
    lines = []
    for row in (row for row in papers_rows() if row["method"] == "full" and not is_twin(row)):
        quality = ", ".join(
            f"{measure.replace('_', ' ').replace('f1', 'F1')} {row[f'test_{measure}']:.2f}"
            for measure in QUALITY.get(row["task"], ["macro_f1"])
        )
        lines.append(
            {
                "task": KINDS[row["task"]],
                "data": row["dataset"] + (" (a stand-in)" if row["origin"] == "stand-in" else ""),
                "model": row["model"].removesuffix(", trained without masks"),
                "on its whole test split": f"{quality} (n = {row['test_size']:.0f})",
            }
        )
    return lines


def masked(is_shown: Callable[[Row], bool]) -> Lines:
    return crossed(
        "input", (_masked_cell(row, kind(row)) for row in papers_rows() if is_shown(row))
    )


def _masked_cell(row: Row, title: str) -> tuple[str, str, str]:
    measure, unit = ("error", "error in pixels") if "error" in row else ("macro_f1", "macro F1")
    return row["label"], f"{title}: {unit}, n = {row['n']}", interval(measure)(row)


def table1_beside_the_papers() -> Lines:
    cells = []
    for row in rows("laptop/table1"):
        if not is_twin(row) and kind(row) in KINDS.values():
            cells.append((row["label"], kind(row), written(row["macro_f1"])))
            theirs = written(row["paper_macro_f1"])
            cells.append((row["label"], f"{kind(row)}, as in the paper", theirs))
    return crossed("macro F1", cells)


def papers_tables() -> Lines:
    return masked(lambda row: not is_twin(row) and not is_convnext(row))


def convnext() -> Lines:
    cells = []
    for row in filter(is_convnext, papers_rows()):
        theirs = written(row["paper_error" if "error" in row else "paper_macro_f1"])
        cells.append(_masked_cell(row, KINDS[row["task"]]))
        cells.append((row["label"], f"{KINDS[row['task']]}, as in the paper", theirs))
    return crossed("input", cells)


def twins() -> Lines:
    return masked(is_twin)


def claims() -> Lines:
    def line(row: Row) -> str:
        seed = f" ({row['reading']})" if row["claim"] == "deterministic" else ""
        return CLAIMS[row["claim"]] + seed + (", on the twin" if is_twin(row) else "")

    papers_protocol = "not reading.str.contains('predicted', na=False) and verdict != 'not tested'"
    judged = rows("laptop/claims", f"claim in {[*CLAIMS]} and {papers_protocol}")
    judged = [row for row in judged if not is_convnext(row)]
    order = [*CLAIMS.values()]
    judged.sort(key=lambda row: (order.index(CLAIMS[row["claim"]]), is_twin(row)))
    return crossed("the paper's claim", ((line(row), kind(row), row["verdict"]) for row in judged))


def ablation() -> Lines:
    return [
        {
            "MuPAX's setting": setting(row),
            "macro F1": interval("macro_f1")(row),
            "change": interval("change", signed=True)(row),
            "the paper's change": written(row["paper_change"], signed=True),
        }
        for row in rows("laptop/ablation", "method == 'mupax'")
    ]


def compared(query: str) -> pd.DataFrame:
    """With the passes that each method was `given`, where all were given the same."""
    found = pd.DataFrame(rows("laptop/comparison", query))
    return found.assign(given=found["budget"].str.extract(r"^(\d+)")[0].astype("Int64"))


def starred(row: Row) -> str:
    return ("\N{BLACK STAR}" if row["among_best"] is True else "") + written(row["value"])


def board(corner: str, columns: Mapping[str, tuple[str, str]], top: int = 3) -> Lines:
    """A column for each published (task, measure), and the leading methods by their mean value."""
    found = compared("budget == '256 passes'").set_index(["task", "measure"]).sort_index()
    shown = {title: found.loc[[key]] for title, key in columns.items() if key in found.index}
    table = pd.concat(shown, names=["title"]).reset_index()
    is_control = table["role"] == "control"
    controls = table.loc[table[is_control].groupby("title")["value"].idxmax()]
    methods = table[~is_control]
    places = methods.groupby("title")["value"].rank(ascending=False)
    leads = (places <= top) | (methods["among_best"] == 1) | methods["label"].isin(ALWAYS_SHOWN)
    methods = methods[methods["label"].isin(methods["label"][leads])]
    means = methods.groupby("label")["value"].mean().sort_values(ascending=False)
    table = pd.concat([methods, controls.assign(label=BEST_CONTROL)])
    cells = {(row["label"], row["title"]): starred(row) for row in table.to_dict("records")}
    return [
        {corner: label} | {title: cells.get((label, title), MISSING) for title in shown}
        for label in (*means.index, BEST_CONTROL)
    ]


def overlap() -> Lines:
    tasks = [task for task in COMPARED if not task.startswith("photos")]
    return board("overlap", {COMPARED[task]: (task, "overlap") for task in tasks})


def faithfulness(tasks: Iterable[str] = ("mosaics_mobilenet", "genres", "cephadoadu")) -> Lines:
    columns = {
        f"{COMPARED[task]}: {MEASURES[fill]}": (task, fill) for task in tasks for fill in FILLS
    }
    return board("faithfulness", columns)


def networks() -> Lines:
    return faithfulness(task for task in COMPARED if task.startswith("photos"))


def leaderboard_in_brief() -> Lines:
    keys = [
        *(("photos", fill) for fill in FILLS),
        *((task, "overlap") for task in ("mosaics_mobilenet", "genres", "planted_volumes")),
        *(("cephadoadu", fill) for fill in FILLS),
    ]
    titles = MEASURES | {fill: f"faithfulness, {MEASURES[fill]}" for fill in FILLS}
    columns = {f"{COMPARED[task]}: {titles[name]}": (task, name) for task, name in keys}
    return board("method", columns, top=1)


def adaptive() -> Lines:
    """Its place among the methods, and where it has no star, how far behind which one."""
    found = compared(f"budget.str.endswith(' passes') and measure in {[*MEASURES]}")
    lines = []
    for task, title in COMPARED.items():
        for given, block in found[found["task"] == task].groupby("given"):
            line = {"task": title + ("" if given == 256 else f", {given:,} passes")}
            line["n"] = f"{block['n'].max():.0f}"
            for measure, name in MEASURES.items():
                own = block[(block["measure"] == measure) & (block["role"] != "control")]
                line[name] = _place(own.set_index("method")) if len(own) else MISSING
            lines.append(line)
    return lines


def _place(methods: pd.DataFrame) -> str:
    ours, best = methods.loc["mupax_adaptive"], methods.loc[methods["value"].idxmax()]
    place = 1 + (methods["value"] > ours["value"]).sum()
    if ours["among_best"] == 1:  # Without a test, it is NaN.
        return f"\N{BLACK STAR}{place}"
    return f"{place}: {written(-ours['from_best'])} behind {best['label']}"


def admission() -> Lines:
    return [
        {"task": COMPARED[row["task"]], "n": str(row["n"])}
        | {name: percent(name)(row) for name in ("right", "lost")}
        | {name: written(row[name]) for name in ("centre", "chance")}
        | {"check": row["check"]}
        for row in rows("laptop/admission")
    ]


def outside_check() -> Lines:
    measures = ("pointing", "insertion", "deletion")
    lines = [{"in %": "the guide's figures"} | dict(zip(measures, GUIDES_FIGURES, strict=True))]
    for channels, own in pd.DataFrame(rows("outside_check")).groupby("channels"):
        figures = 100 * own[[*measures]]
        means, reaches = figures.mean(), 1.96 * figures.sem()
        lines.append(
            {"in %": f"ours, given {channels}"}
            | {name: f"{means[name]:.1f} ±{reaches[name]:.1f}" for name in measures}
        )
    return lines


def speed() -> Lines:
    cells = []
    for row in rows("bench/passes", "precision == 'fp32'"):
        for column, key in (("fastest other library", "peer_ms"), ("MuPAX", "mupax_ms")):
            cells.append((row["network"], column, written(row[key])))
        cells.append((row["network"], "speed-up", written(row["speed_up"])))
    return crossed("milliseconds a mask", cells)


def time_to_match_rise() -> Lines:
    """For each method that reaches RISE's best mean on photos, its smallest budget that does."""
    found = compared("task == 'photos' and role != 'control'").sort_values("given")
    seconds = found[found["measure"] == "seconds"].set_index(["method", "budget"])["value"]
    cells = []
    for fill in FILLS:
        own = found[found["measure"] == fill]
        goal = own["value"][own["method"] == "rise"].max()
        for row in own[own["value"] >= goal].drop_duplicates("method").to_dict("records"):
            taken = seconds[row["method"], f"{row['budget']}, timed afresh"]
            column = f"to reach {goal:.3f}, {MEASURES[fill]}"
            cells.append((taken, row["label"], column, f"{taken:.2f} ({row['passes']:,.0f})"))
    return crossed("seconds (passes)", (cell[1:] for cell in sorted(cells)))


TABLES: dict[str, Callable[[], Lines]] = {
    table.__name__: table
    for table in (
        *(models, table1_beside_the_papers, papers_tables, convnext, twins, claims, ablation),
        *(leaderboard_in_brief, overlap, faithfulness, networks, adaptive),
        *(admission, outside_check, speed, time_to_match_rise),
    )
}


def in_brief() -> str:
    """As CSV: Table 1 on each task's usual model, with only the best of the baselines."""
    tasks: dict[str, dict[str, Row]] = {}
    for row in rows("laptop/table1"):
        if not is_twin(row) and kind(row) in KINDS.values():
            tasks.setdefault(row["task"], {})[row["method"]] = row
    lines = []
    for methods in tasks.values():
        mupax = methods["mupax"]
        best = max((methods[method] for method in BASELINES), key=lambda row: row["macro_f1"])
        lines.append(
            {
                "dataset": mupax["dataset"],
                "model": mupax["model"].removesuffix(", trained without masks"),
                "n": mupax["n"],
                "kept": mupax["kept"],
                "full": methods["full"]["macro_f1"],
                "mupax": mupax["macro_f1"],
                "baseline": best["macro_f1"],
                "baseline_label": best["label"],
            }
        )
    return pd.DataFrame(lines).to_csv(index=False, lineterminator="\n")


def refreshed(text: str) -> str:
    def table(found: re.Match[str]) -> str:
        cells = pd.DataFrame(TABLES[found[2]]()).fillna(MISSING)
        return f"{found[1]}\n{markdown_grid(View(cells))}\n"

    return re.sub(r"(<!-- table: (\w+) -->\n)(?:\n(?:\|.*\n)+)?", table, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
    PUBLISHED_IN_BRIEF.write_text(in_brief(), "utf-8")
