"""A finished run: all that tables, charts and the report know about one method on one task."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from experiments.config.job import MethodInfo
from tasks.digests import digest

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]
Records = dict[str, list[Record]]

SWEEP = "sweep"


@dataclass(frozen=True)
class TaskInfo:
    """The data and model of a run.

    Attributes:
        name: The config's name, such as "cats_dogs".
        kind: "classification" or "landmarks".
        dataset, origin, modality, names, axes: As in `tasks.dataset.Dataset`.
        model: The model's name for tables.
        paper_model: Whether this is the paper's architecture.
        fingerprint: A hash of the data, the weights and the task's settings.
        quality: The model's measures on the whole test split, which has `test_size` samples.
        keep: The share of the input that a mask keeps, where all methods keep the same.
    """

    name: str
    kind: str
    dataset: str
    origin: str
    modality: str
    names: list[str]
    axes: dict[str, Any]
    model: str
    paper_model: bool
    fingerprint: str
    quality: dict[str, float]
    test_size: int
    keep: float
    trained_with_masks: bool = False


@dataclass(frozen=True)
class Run:
    """One method on the first test samples of one task.

    Attributes:
        study: A name in `experiments.studies.STUDIES`.
        experiment: For the ablation, the row's config name; otherwise empty.
        series: Sets it apart from the study's other runs on this model: a sweep's name, or a
            comparison's budget.
        swept: The keys that its sweep varied.
        settings: The resolved config with dotted keys, less those that cannot change a result.
        samples: The ids of the samples asked for, in order.
        records: Per-sample tables by name; docs/files.md lists their columns.
        failures: The error for each sample that lacks some or all of its records.
        examples: The store's key of an `Example`, for some of the samples.
        finished: UTC, in ISO 8601.
        provenance: Versions, commit, hardware, and the hashes of data, weights and maps.
    """

    study: str
    experiment: str
    profile: str
    task: TaskInfo
    method: MethodInfo
    settings: dict[str, Any]
    samples: list[str]
    records: Records
    series: str = ""
    swept: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)
    finished: str = ""
    provenance: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Run":
        """The inverse of `dataclasses.asdict`."""
        task, method = TaskInfo(**content["task"]), MethodInfo(**content["method"])
        fields: dict[str, Any] = content | {"task": task, "method": method}
        return cls(**fields)

    @property
    def id(self) -> str:
        """Its name in the store. A later run for the same row of the same table replaces it."""
        task = (self.profile, self.task.name, self.task.dataset, self.task.model)
        if self.study == SWEEP:  # There, every setting makes a row of its own.
            settings = {k: v for k, v in self.settings.items() if k != "sweep.measure"}
            return f"{self.study}-{digest(task, settings)}"
        series = [self.series] if self.series else []
        return f"{self.study}-{digest(task, (self.method.name, self.experiment, *series))}"

    def table(self, name: str, **where: Any) -> "pd.DataFrame":
        """The records of that name whose columns have these values; empty if there are none."""
        import pandas as pd  # Late, so that `mupax explain` starts sooner.

        if name not in self._tables:
            self._tables[name] = pd.DataFrame(self.records.get(name, []))
        table = self._tables[name]
        for column, value in where.items() if len(table) else ():
            table = table[table[column] == value]
        return table

    @cached_property
    def _tables(self) -> dict[str, "pd.DataFrame"]:
        return {}


def by_group(records: Records) -> Records:
    """Resampling takes groups in the order of the records, which so outlives their names."""
    return {name: sorted(rows, key=lambda row: row["group"]) for name, rows in records.items()}


@dataclass(frozen=True)
class Example:
    """A sample kept for figures: its input `(channels, *spatial)` and masks `(parts, *spatial)`.

    The model saw `input * masks[part]`. Masks are in [0, 1], and all ones for the whole input.
    """

    input: np.ndarray
    masks: np.ndarray
