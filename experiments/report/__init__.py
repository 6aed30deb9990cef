"""Tables, charts and the HTML report, from finished runs alone. docs/report.md describes them."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from experiments.report.blocks import gather
from experiments.report.console import print_table
from experiments.report.formats import write_table
from experiments.report.table1 import class_table, table1
from experiments.report.table2 import table2
from experiments.runs import Example, Run

ARTEFACTS = ("table1", "table2", "ablation", "fair", "sweeps", "figures", "report")


def write_artefacts(
    runs: Sequence[Run],
    load_example: Callable[[str], Example] | None,
    out_dir: Path,
    artefacts: Collection[str],
) -> list[Path]:
    """Print the artefacts' tables, write their files under `out_dir`, and return the paths."""
    blocks = gather(runs)["paper"]
    classifiers = [block for block in blocks if block.task.kind == "classification"]
    tables = [class_table(classifiers), table1(classifiers)] if "table1" in artefacts else []
    if "table2" in artefacts:
        tables.append(table2([block for block in blocks if block.task.kind == "landmarks"]))
    paths = []
    for table in tables:
        if table.rows:
            print_table(table)
            paths += write_table(table, out_dir)
    return paths
