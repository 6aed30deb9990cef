"""Runs gathered into blocks: those that may share a table, on one data set with one model."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from experiments.store.runs import Example, Run

LoadExample = Callable[[str], Example]

# As in the paper. Others follow, by name.
TASK_ORDER = ("gtzan", "cats_dogs", "mosmed", "cephadoadu")
METHOD_ORDER = ("full", "mean_position", "mupax", "lime", "gradcam", "shap", "ig")


class Block:
    """The runs of one study and series that share a task, data set, model and profile.

    Without `load_example`, nothing may show the data.
    """

    def __init__(self, runs: Iterable[Run], load_example: LoadExample | None = None) -> None:
        self.runs = sorted(runs, key=_run_order)
        self.load_example = load_example
        first = self.runs[0]
        self.task, self.profile, self.series = first.task, first.profile, first.series
        self.slug = slugify(self.task.dataset)

    @property
    def methods(self) -> list[Run]:
        """The runs that made maps."""
        return [run for run in self.runs if run.method.role != "reference"]

    @property
    def caption(self) -> str:
        data, origin = self.task.dataset, self.task.origin
        if origin != "paper" and origin not in data.lower():
            data += f" ({origin} data)"
        parts = (data, f"model: {self.task.model}", f"profile: {self.profile}", self.series)
        return "; ".join(filter(None, parts))

    def run(self, method: str) -> Run | None:
        return next((run for run in self.runs if run.method.name == method), None)

    def about(self, run: Run | None = None) -> dict[str, Any]:
        """The columns that say what a row is about."""
        task = self.task
        columns = {"task": task.name, "dataset": task.dataset, "model": task.model}
        columns |= {"profile": self.profile, "origin": task.origin}
        return columns | ({"method": run.method.name, "label": run.method.label} if run else {})

    def notes(self) -> list[str]:
        """The model's quality, what the figures depend on, and every failure."""
        quality = ", ".join(
            f"{name.replace('_', ' ').replace('f1', 'F1')} {value:.3f}"
            for name, value in sorted(self.task.quality.items())
        )
        tested = f"The model on the whole test split (n = {self.task.test_size}): {quality}."
        notes = [tested] if quality else []  # Unlabelled files tell no quality.
        costs = [(run, cost) for run in self.runs for cost in run.records.get("cost", [])]
        groups = {cost["sample"]: cost["group"] for _, cost in costs}
        if (distinct := len({*groups.values()})) < len(groups):
            notes.append(f"The {len(groups)} samples here come from {distinct} groups.")
        if len({cost.get("threads") for _, cost in costs}) > 1:
            notes.append("Seconds are not comparable here: the number of threads varied.")
        if narrow := {run.method.label for run, cost in costs if cost.get("precision") == "bf16"}:
            notes.append(f"Explained in bfloat16, which is faster: {', '.join(sorted(narrow))}.")
        failed = defaultdict(list)
        for run in self.runs:
            for sample, error in sorted(run.failures.items()):
                failed[run.experiment or run.method.label, error].append(sample)
        return notes + [
            f"{name} failed on {', '.join(dict.fromkeys(samples))}: {error}"
            for (name, error), samples in failed.items()
        ]


def gather(runs: Iterable[Run], load_example: LoadExample | None = None) -> dict[str, list[Block]]:
    """The blocks of each study, with the models that were trained on masks last."""
    alike = defaultdict(list)
    for run in runs:
        task = run.task
        order = (task.trained_with_masks, _place(task.name, TASK_ORDER))
        alike[*order, task.dataset, task.model, run.profile, run.series, run.study].append(run)
    blocks = defaultdict(list)
    for key in sorted(alike):
        blocks[key[-1]].append(Block(alike[key], load_example))
    return blocks


def slugify(name: str) -> str:
    """A name that is safe in a path."""
    return re.sub("[^a-z0-9]+", "-", name.lower())[:60].strip("-") or "data"


def _place(name: str, order: Sequence[str]) -> tuple[int, str]:
    return order.index(name) if name in order else len(order), name


def _run_order(run: Run) -> tuple[Any, ...]:
    is_control = run.method.role == "control"
    return is_control, _place(run.method.name, METHOD_ORDER), run.experiment, run.id
