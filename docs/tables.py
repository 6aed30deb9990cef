"""Write the manual's tables of results from the files in results/. `make docs` runs this.

A page asks for one with a line `<!-- table: NAME -->`, and the table goes right below it.
"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from experiments.report.tables.ablation import setting
from experiments.report.tables.cells import cell, number
from experiments.report.tables.table import MISSING, Row, View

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
    "ablation_trends": "The ablation's trends recur",
}
# Left out where the page states chance itself.
AT_CHANCE = ["random", "random_pixels"]
LEAK_TESTS = {"judge": "judge", "swap": "swap", "mask_only": "mask only"}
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


def kind(row: Row) -> str:
    return KINDS[row["task"]] + ", ResNet-50" * str(row["model"]).startswith("ResNet-50")


def name(row: Row) -> str:
    return str(row["label"]) + " (control)" * (row["role"] == "control")


def papers_rows() -> list[Row]:
    overall = rows("laptop/table2", "landmark == 'Overall' and method != 'mean_position'")
    return [*rows("laptop/table1"), *overall]


def models() -> Lines:
    lines = []
    for row in (one for one in papers_rows() if one["method"] == "full" and not is_twin(one)):
        quality = ", ".join(
            f"{measure.replace('_', ' ').replace('f1', 'F1')} {row[f'test_{measure}']:.2f}"
            for measure in QUALITY.get(row["task"], ["macro_f1"])
        )
        lines.append(
            {
                "task": KINDS[row["task"]],
                "data": row["dataset"] + " (a stand-in)" * (row["origin"] == "stand-in"),
                "model": row["model"].removesuffix(", trained without masks"),
                "on its whole test split": f"{quality} (n = {row['test_size']:.0f})",
            }
        )
    return lines


def masked(of_twins: bool) -> Lines:
    def cells(row: Row) -> tuple[str, str, str]:
        measure, unit = ("error", "error in pixels") if "error" in row else ("macro_f1", "macro F1")
        column = f"{kind(row)}: {unit}, n = {row['n']}"
        return row["label"], column, cell(row, measure)

    return crossed("input", (cells(row) for row in papers_rows() if is_twin(row) == of_twins))


def papers_tables() -> Lines:
    return masked(of_twins=False)


def twins() -> Lines:
    return masked(of_twins=True)


def claims() -> Lines:
    def line(row: Row) -> str:
        seed = f" ({row['reading']})" * (row["claim"] == "deterministic")
        return CLAIMS[row["claim"]] + seed + ", on the twin" * is_twin(row)

    papers_protocol = "not reading.str.contains('fair', na=False) and verdict != 'not tested'"
    judged = rows("laptop/claims", f"claim in {[*CLAIMS]} and {papers_protocol}")
    order = [*CLAIMS.values()]
    judged.sort(key=lambda row: (order.index(CLAIMS[row["claim"]]), is_twin(row)))
    return crossed("the paper's claim", ((line(row), kind(row), row["verdict"]) for row in judged))


def ablation() -> Lines:
    return [
        {
            "MuPAX's setting": setting(row),
            "macro F1": cell(row, "macro_f1"),
            "change": cell(row, "change", signed=True),
            "the paper's change": number(row["paper_change"], signed=True),
        }
        for row in rows("laptop/ablation", "method == 'mupax'")
    ]


def best_first(found: list[Row]) -> list[Row]:
    """By each method's mean value, with the controls last."""
    means = pd.DataFrame(found).groupby("method").value.mean()
    return sorted(found, key=lambda row: (row["role"] == "control", -means[row["method"]]))


def planted() -> Lines:
    def column(row: Row) -> str:
        return str(row["task"]).removeprefix("planted_").replace("_", ", ")

    overlaps = "measure == 'overlap' and task.str.startswith('planted')"
    found = best_first(
        rows("laptop/truth", f"{overlaps} and method not in {['oracle', *AT_CHANCE]}")
    )
    cells = [(name(row), column(row), number(row["value"])) for row in found]
    oracles = rows("laptop/truth", f"{overlaps} and method == 'oracle'")
    for label, key in (("chance", "chance"), ("best possible on MuPAX's chunks", "pooled")):
        cells += [(f"*{label}*", column(row), number(row[key])) for row in oracles]
    return crossed("overlap with the marker", cells)


def regions() -> Lines:
    found = rows("laptop/truth", "task in ['mosaics', 'pets'] and method != 'oracle'")
    overlaps = best_first([row for row in found if row["measure"] == "overlap"])
    pointing = {(row["task"], row["method"]): row for row in found if row["measure"] == "pointing"}
    cells = []
    for row in overlaps:
        inside = pointing[row["task"], row["method"]]["value"]
        cells.append((name(row), row["task"], f"{number(row['value'])} ({number(inside)})"))
    return crossed("overlap (pointing)", cells)


def by_task(corner: str, text: Callable[[Row], str], controls: bool = True) -> Lines:
    """A line for each method of the fair study, and a column for each task."""
    native = "resolution == 'native'"
    measured = rows("laptop/fair", f"{native} and target == 'predicted'")
    fair = {(row["task"], row["method"]): row for row in measured}
    ranked = rows("laptop/leaderboard", f"{native} and family == 'faithfulness'")
    ranked = [row for row in ranked if row["method"] not in AT_CHANCE]
    shown = [row for row in ranked if controls or row["role"] != "control"]
    cells = [(name(row), kind(row), text(fair[row["task"], row["method"]])) for row in shown]
    # The records' order of tasks, even if the best method lacks one.
    blank = {column: MISSING for _, column, _ in cells}
    lines = {line[corner]: {corner: ""} | blank | line for line in crossed(corner, cells)}
    return [lines[label] for label in dict.fromkeys(map(name, best_first(shown)))]


def faithfulness() -> Lines:
    def text(row: Row) -> str:
        zeros = row["insertion_zero"] - row["deletion_zero"]
        return f"{number(row['faithfulness'])} ({number(zeros)})"

    return by_task("faithfulness (with zeros alone)", text)


def stability_and_leaks() -> Lines:
    tested = rows("laptop/leakage", "resolution == 'native'")

    def text(row: Row) -> str:
        own = [one for one in tested if all(one[key] == row[key] for key in ("task", "method"))]
        failed = [LEAK_TESTS[one["test"]] for one in own if one["verdict"] == "leaks"]
        leaks = ", ".join(failed) or ("none" if own else "not tested")
        return f"{number(row['stability'])} ({leaks})"

    return by_task("stability (leaks found)", text, controls=False)


def speed() -> Lines:
    cells = []
    for row in rows("bench/passes", "precision == 'fp32'"):
        for column, key in (("fastest other library", "peer_ms"), ("MuPAX", "mupax_ms")):
            cells.append((row["network"], column, number(row[key])))
        cells.append((row["network"], "speed-up", number(row["speed_up"])))
    return crossed("milliseconds a mask", cells)


TABLES: dict[str, Callable[[], Lines]] = {
    table.__name__: table
    for table in (
        *(models, papers_tables, twins, claims, ablation),
        *(planted, regions, faithfulness, stability_and_leaks, speed),
    )
}


def markdown(lines: Lines) -> str:
    headings, *body = View("", lines).grid
    is_words = [any(text[0].isalpha() for text in column) for column in zip(*body, strict=True)]
    rule = [":--" if words else "--:" for words in is_words]
    return "".join(f"| {' | '.join(line)} |\n" for line in (headings, rule, *body))


def refreshed(text: str) -> str:
    def table(found: re.Match[str]) -> str:
        return f"{found[1]}\n{markdown(TABLES[found[2]]())}"

    return re.sub(r"(<!-- table: (\w+) -->\n)(?:\n(?:\|.*\n)+)?", table, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
