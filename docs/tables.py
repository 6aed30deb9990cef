"""Write the manual's tables of results from the files in results/. `make docs` runs this.

A page asks for one with a line `<!-- table: NAME -->`, and the table goes right below it.
It also writes the few published rows that the demo's Table 1 ends with.
"""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from experiments.analysis.cells import MISSING, Row, interval, written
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
    "ablation_trends": "The ablation's trends recur",
}
# Left out where the page states chance itself.
AT_CHANCE = ["random", "random_pixels"]
LEAK_TESTS = {"own": "own", "judge": "judge", "swap": "swap", "mask_only": "mask only"}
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
    return KINDS[row["task"]] + (", ResNet-50" if row["model"].startswith("ResNet-50") else "")


def name(row: Row) -> str:
    return row["label"] + (" (control)" if row["role"] == "control" else "")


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


def masked(of_twins: bool) -> Lines:
    def cells(row: Row) -> tuple[str, str, str]:
        measure, unit = ("error", "error in pixels") if "error" in row else ("macro_f1", "macro F1")
        column = f"{kind(row)}: {unit}, n = {row['n']}"
        return row["label"], column, interval(measure)(row)

    return crossed("input", (cells(row) for row in papers_rows() if is_twin(row) == of_twins))


def papers_tables() -> Lines:
    return masked(of_twins=False)


def twins() -> Lines:
    return masked(of_twins=True)


def claims() -> Lines:
    def line(row: Row) -> str:
        seed = f" ({row['reading']})" if row["claim"] == "deterministic" else ""
        return CLAIMS[row["claim"]] + seed + (", on the twin" if is_twin(row) else "")

    papers_protocol = "not reading.str.contains('predicted', na=False) and verdict != 'not tested'"
    judged = rows("laptop/claims", f"claim in {[*CLAIMS]} and {papers_protocol}")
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


def compared(query: str) -> list[Row]:
    """By each method's mean value, with the controls last."""
    found = rows("laptop/comparison", f"{query} and method not in {AT_CHANCE}")
    means = pd.DataFrame(found).groupby("method").value.mean()
    return sorted(found, key=lambda row: (row["role"] == "control", -means[row["method"]]))


def starred(row: Row) -> str:
    return ("\N{BLACK STAR} " if row["among_best"] is True else "") + written(row["value"])


def in_order(lines: Lines, columns: Iterable[str]) -> Lines:
    corner = next(iter(lines[0]))
    return [{key: line.get(key, MISSING) for key in (corner, *columns)} for line in lines]


def overlap() -> Lines:
    def column(row: Row) -> str:
        return str(row["task"]).removeprefix("planted_").replace("_", ", ")

    found = compared("measure == 'overlap'")
    cells = [(name(row), column(row), starred(row)) for row in found]
    for measure, label in (("chance", "(chance)"), ("best_overlap_pooled", "(most on the grid)")):
        own = compared(f"measure == '{measure}' and method == 'mupax'")
        cells += [(label, column(row), written(row["value"])) for row in own]
    columns = sorted({*map(column, found)}, key=lambda task: (task in ("mosaics", "pets"), task))
    return in_order(crossed("overlap", cells), columns)


def faithfulness() -> Lines:
    fills = {"faithfulness_zero": "zero", "faithfulness_road": "ROAD"}
    found = compared(f"measure in {[*fills]} and budget.str.startswith('own')")
    cells = [(name(row), f"{kind(row)}: {fills[row['measure']]}", starred(row)) for row in found]
    columns = [f"{task}: {fill}" for task in KINDS.values() for fill in fills.values()]
    return in_order(crossed("faithfulness", cells), columns)


def stability_and_leaks() -> Lines:
    leaking = rows("laptop/leakage", f"test in {[*LEAK_TESTS]} and verdict == 'leaks'")

    def text(row: Row) -> str:
        own = [leak for leak in leaking if all(leak[k] == row[k] for k in ("task", "method"))]
        leaks = ", ".join(LEAK_TESTS[leak["test"]] for leak in own) or "none"
        return f"{written(row['value'])} ({leaks})"

    found = compared("measure == 'stability' and role != 'control'")
    cells = [(name(row), kind(row), text(row)) for row in found]
    return in_order(crossed("stability (leaks found)", cells), KINDS.values())


def speed() -> Lines:
    cells = []
    for row in rows("bench/passes", "precision == 'fp32'"):
        for column, key in (("fastest other library", "peer_ms"), ("MuPAX", "mupax_ms")):
            cells.append((row["network"], column, written(row[key])))
        cells.append((row["network"], "speed-up", written(row["speed_up"])))
    return crossed("milliseconds a mask", cells)


TABLES: dict[str, Callable[[], Lines]] = {
    table.__name__: table
    for table in (
        *(models, papers_tables, twins, claims, ablation),
        *(overlap, faithfulness, stability_and_leaks, speed),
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
