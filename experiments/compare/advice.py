"""One sentence that follows from the table's stars."""

from collections.abc import Sequence

import pandas as pd

from experiments.analysis.cells import Row

FAITHFULNESS = {
    "faithfulness_zero": "faithfulness under the zero fill",
    "faithfulness_road": "faithfulness under ROAD",
}
OVERLAP = {"overlap": "overlap with the outlines"}
SMALLEST_ADVISED = 20


def advice(rows: Sequence[Row], files: int, passes: int | None) -> str:
    """A column decides if it has stars, and none of them is a control's.

    An outline shows what people look at, and not what the model uses. So overlap only chooses
    among equals, unless faithfulness was not measured.
    """
    table = pd.DataFrame(rows).reindex(columns=["label", "role", "measure", "value", "among_best"])
    names = FAITHFULNESS if table["measure"].isin(FAITHFULNESS).any() else OVERLAP
    if not table["measure"].isin(names).any():
        return "Nothing that ranks methods was measured: add faithfulness to fair.measures."
    stars = table[table["among_best"].eq(True)]
    columns = {names[name]: own for name in names if len(own := stars[stars["measure"] == name])}
    more_files = f"{max(SMALLEST_ADVISED, 2 * files)} different files"
    if not columns:
        return f"These are too few files to tell the methods apart: try {more_files} (see limit=)."
    deciding = {name: own for name, own in columns.items() if "control" not in {*own["role"]}}
    if not deciding:
        more_passes = f" or fair.passes={4 * passes}" if passes else ""
        return (
            f"No method beats the controls, so trust none of these maps yet: try {more_files} "
            f"(see limit=){more_passes}, and check in the gallery that the model's answers are "
            "right, as they may not be if it was trained with another --size or --window."
        )
    in_all = set.intersection(*({*own["label"]} for own in deciding.values()))
    if not in_all:
        bests = (f"{own['label'][own['value'].idxmax()]} in {n}" for n, own in deciding.items())
        return (
            f"No method has a star under both fills: the best are {' and '.join(bests)}, so trust "
            "what their two maps share."
        )
    sums = pd.concat(deciding.values()).groupby("label")["value"].sum()
    counts = stars["label"].value_counts()
    best, *equals = sorted(in_all, key=lambda label: (-counts[label], -sums[label], label))
    where = "faithfulness under both fills" if len(deciding) > 1 else next(iter(deciding))
    clauses = [f"Use {best}: it has a star in {where}, and no control has"]
    clauses += [f"{' or '.join(equals)} may do as well"] if equals else []
    clauses += [f"in {name}, no method beats the controls" for name in columns.keys() - deciding]
    return "; ".join(clauses) + "."
