"""The results printed in the MuPAX paper (arXiv 2507.13090), from its own data, models and GPU.

An `item` is "overall", a landmark of Table 2, or a row of the ablation in Appendix B.
"""

from pathlib import Path

import pandas as pd

RESULTS = pd.read_csv(Path(__file__).with_suffix(".csv"), index_col=["task", "method", "item"])
TASKS = tuple(RESULTS.index.unique("task"))
NOTE = (
    "Columns headed Paper are the paper's, from its own data, model and GPU. A dagger marks a row "
    "that the paper lacks."
)


def paper_result(task: str, method: str, item: str = "overall") -> dict[str, float]:
    """Empty if the paper has no such row."""
    # The paper prints "superus"; anatomy books and other data sets have "superius".
    key = (task, method, item.lower().replace("superius", "superus"))
    return RESULTS.loc[key].dropna().to_dict() if key in RESULTS.index else {}
