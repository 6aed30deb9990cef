"""Runs gathered into blocks: one study on one data set with one model."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from experiments.report import paper
from experiments.store.runs import MethodInfo, Run
from tasks.digests import digest
from tasks.objective import TARGET_KINDS

METHOD_ORDER = (
    *("full", "mean_position", "mupax", *paper.BASELINES),
    *("mupax_chi", "mupax_regression", "mupax_adaptive", "mupax_default"),
    *("lime_grid", "rise", "occlusion", "kernel_shap", "hsic", "smoothgrad"),
    *("random", "random_pixels", "centre", "brightest", "edges"),
)
BlockKey = tuple[str, str, str, str]
_MASKED = ", trained with masks"
_UNMASKED = (", trained without masks", "")  # The paper's own networks have no such suffix.


class Block:
    """The runs of one study that share a task, data set, model and profile, in table order.

    Attributes:
        is_twin: Whether it only repeats the paper's tables on the twin of another block's model.
    """

    def __init__(self, runs: Sequence[Run], slug: str, is_twin: bool = False) -> None:
        self.runs = sorted(runs, key=_run_order)
        self.slug = slug
        self.is_twin = is_twin
        self.task = self.runs[0].task
        self.profile = self.runs[0].profile
        self.key = _block_key(self.runs[0])
        self._tables: dict[tuple[int, str], pd.DataFrame] = {}

    @property
    def methods(self) -> list[Run]:
        """The runs that made maps."""
        return [run for run in self.runs if run.method.role != "reference"]

    @property
    def caption(self) -> str:
        data, origin = self.task.dataset, self.task.origin
        if origin != "paper" and origin not in data.lower():
            data += f" ({origin} data)"
        return f"{data}; model: {self.task.model}; profile: {self.profile}"

    def run(self, method: str) -> Run | None:
        return next((run for run in self.runs if run.method.name == method), None)

    def records(self, run: Run | None, table: str, **where: Any) -> pd.DataFrame:
        """A run's records whose columns have the given values; empty if there is no such run."""
        if run is None:
            return pd.DataFrame()
        if (id(run), table) not in self._tables:
            self._tables[id(run), table] = run.table(table)
        records = self._tables[id(run), table]
        if records.empty or not where:
            return records
        chosen = True
        for column, value in where.items():
            chosen &= records[column].to_numpy() == value
        return records[chosen]

    def targets(self, run: Run, table: str = "masked") -> list[str]:
        """The kinds of target in a table. A run with no records keeps one, and so keeps its row."""
        found = {record["target"] for record in run.records.get(table, [])}
        fallback = "true" if table == "masked" else "predicted"
        return [target for target in TARGET_KINDS if target in found] or [fallback]

    def identity(self, run: Run | None = None) -> dict[str, Any]:
        """The columns that say what a row is about."""
        task = self.task
        columns = {"task": task.name, "dataset": task.dataset, "model": task.model}
        columns |= {"profile": self.profile, "origin": task.origin}
        if sweep := self.runs[0].sweep:
            columns["sweep"] = sweep
        if run is None:
            return columns
        return columns | {"method": run.method.name, "label": run.method.label}

    def context(self, run: Run) -> dict[str, Any]:
        """Columns for the paper's runtime, and the model's quality on the whole test split."""
        seconds = paper.SECONDS.get(self.task.name, {}).get(run.method.name, (None, None))
        quality = {f"test_{name}": value for name, value in sorted(self.task.quality.items())}
        runtimes = {"paper_runtime_mean": seconds[0], "paper_runtime_sd": seconds[1]}
        return runtimes | {"test_size": self.task.test_size} | quality

    def notes(self) -> list[str]:
        """The model's quality, how many groups the samples come from, and every failure."""
        measures = ", ".join(
            f"{name.replace('_', ' ').replace('f1', 'F1')} {value:.3f}"
            for name, value in sorted(self.task.quality.items())
        )
        notes = [f"The model on the whole test split (n = {self.task.test_size}): {measures}."]
        groups = {
            record["sample"]: record["group"]
            for run in self.runs
            for table in ("masked", "cost")
            for record in run.records.get(table, [])
        }
        if (distinct := len(set(groups.values()))) < len(groups):
            notes.append(f"The {len(groups)} samples here come from {distinct} groups.")
        costs = (record for run in self.runs for record in run.records.get("cost", []))
        if len({record.get("threads") for record in costs}) > 1:
            notes.append("Seconds are not comparable here: the number of threads varied.")
        narrow = dict.fromkeys(
            run.method.label
            for run in self.runs
            if any(record.get("precision") == "bf16" for record in run.records.get("cost", []))
        )
        if narrow:
            notes.append(
                f"Explained in bfloat16, which is faster: {', '.join(narrow)}. "
                "All else ran in float32, as did the judging of every mask."
            )
        return notes + self.failures()

    def failures(self) -> list[str]:
        """A note for each method and error, with the samples that it cost."""
        samples = defaultdict(list)
        for run in self.runs:
            for sample, error in sorted(run.failures.items()):
                samples[run.experiment or run.method.label, error].append(sample)
        return [
            f"{name} failed on {', '.join(dict.fromkeys(ids))}: {error}"
            for (name, error), ids in samples.items()
        ]


def gather(runs: Iterable[Run]) -> dict[str, list[Block]]:
    """The blocks of each study; each sweep has its own. A row's latest run counts."""
    rows: dict[BlockKey, dict[Any, dict[str, Run]]] = defaultdict(lambda: defaultdict(dict))
    for run in sorted(runs, key=lambda run: run.finished):
        rows[_block_key(run)][run.study, run.sweep][run.id] = run
    studies: dict[str, list[Block]] = defaultdict(list)
    taken: Counter[str] = Counter()
    twins = {
        key
        for key, own in rows.items()
        if key[2].endswith(_MASKED)
        and set(own) == {("paper", None)}
        and any((*key[:2], key[2].removesuffix(_MASKED) + end, key[3]) in rows for end in _UNMASKED)
    }
    for key in sorted(rows, key=lambda key: block_order(key, key in twins)):
        slug = slugify(key[1])
        taken[slug] += 1
        # Slugs hold no underscore, so the count cannot make another data set's name.
        slug += f"_{taken[slug]}" if taken[slug] > 1 else ""
        for (study, _), found in rows[key].items():
            studies[study].append(Block(list(found.values()), slug, key in twins))
    return studies


def block_order(key: BlockKey, is_twin: bool = False) -> tuple[bool, int, BlockKey]:
    return is_twin, _rank(key[0], paper.TASKS), key


def in_order(blocks: Iterable[Block]) -> list[Block]:
    return sorted(blocks, key=lambda block: block_order(block.key, block.is_twin))


def method_order(method: MethodInfo) -> tuple[bool, int, str]:
    """A user's methods come after ours, and the controls last."""
    return method.role == "control", _rank(method.name, METHOD_ORDER), method.name


def slugify(name: str) -> str:
    """A name that is safe in a path."""
    return re.sub("[^a-z0-9]+", "-", name.lower())[:60].strip("-") or "data"


def file_name(name: str) -> str:
    """The name itself if any file system can tell it from all others, and otherwise a stand-in."""
    plain = re.fullmatch(r"[a-z0-9]([a-z0-9_.+-]{0,78}[a-z0-9])?", name)
    return name if plain else f"{slugify(name)}-{digest(name)[:6]}"


def _block_key(run: Run) -> BlockKey:
    return run.task.name, run.task.dataset, run.task.model, run.profile


def _settings(run: Run) -> str:
    return repr(sorted(run.settings.items()))


def _rank(name: str, order: Sequence[str]) -> int:
    return order.index(name) if name in order else len(order)


def _run_order(run: Run) -> tuple[Any, ...]:
    method = method_order(run.method)
    return *method, _rank(run.experiment, list(paper.ABLATION)), run.experiment, _settings(run)
