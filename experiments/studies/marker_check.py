"""Whether the model of a planted set reads its markers, and nothing else."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats

from experiments.analysis.blocks import Block
from experiments.analysis.cells import Row, interval, text
from experiments.analysis.intervals import Estimate
from experiments.analysis.table import TableSpec, listed
from experiments.evaluation.trained_model import TrainedModel, trained_model
from experiments.evaluation.trial import Trial
from experiments.store.keys import identity
from experiments.store.runs import Record, Records
from mupax.versions import version
from tasks.dataset import Sample
from tasks.digests import digest

LEAST_ACCURACY = 0.95
# The six sets have twelve tests of chance. At 5%, nearly every other run would fail a sound set.
LEVEL = 0.001


@version(1)
def marker_check(trial: Trial) -> Records:
    """How often the model is right on the whole test split, with its markers and without."""
    trained = trained_model(trial.job.task)
    key = digest(identity(marker_check), [model.fingerprint for model in trained.seeds])
    return {"marker_check": trained.store.remembered(key, lambda: _right_answers(trained))}


def rows(block: Block) -> Iterator[Row]:
    """None unless the data is planted. Every run holds the same records."""
    records = next(filter(None, (run.records.get("marker_check") for run in block.runs)), [])
    for record in records:
        # Labels are drawn for each sample, whatever its group, so the count is binomial.
        test = stats.binomtest(record["right"], record["total"], 1 / len(block.task.names))
        is_whole = record["removed"] == "none"
        passed = test.statistic >= LEAST_ACCURACY if is_whole else test.pvalue >= LEVEL
        yield {
            **block.about(),
            "removed": record["removed"],
            "n": record["total"],
            **Estimate(test.statistic, *test.proportion_ci()).columns("accuracy"),
            "check": "passed" if passed else "failed",
        }


def has_failed(block: Block) -> bool:
    return any(row["check"] == "failed" for row in rows(block))


def _right_answers(trained: TrainedModel) -> list[Record]:
    test: Any = trained.dataset.test
    records = []
    for removed, markers in ({"none": ()} | test[0].removals).items():
        right = 0
        for model in trained.seeds:
            own = [sample for sample in test if trained.for_sample(sample) is model]
            right += _count_right(model, [sample.without(markers) for sample in own])
        records.append({"removed": removed, "right": right, "total": len(test)})
    return records


def _count_right(model: TrainedModel, samples: Sequence[Sample]) -> int:
    right, size = 0, model.forward.batch_size
    for start in range(0, len(samples), size):
        batch = samples[start : start + size]
        answers = model.objective.predict(model.forward(model.batch(batch)))
        right += int(np.sum(answers == [sample.label for sample in batch]))
    return right


_COLUMNS = {
    "Markers removed": text("removed"),
    "n": text("n"),
    "Accuracy": interval("accuracy", 3),
    "Check": text("check"),
}
MARKER_CHECK = TableSpec(
    "marker_check",
    "Does the model read its markers?",
    rows,
    [listed(_COLUMNS, is_detail=True)],
    notes=[
        f"With its markers, a model must be right on {LEAST_ACCURACY:.0%} of the test split. "
        f"Without, an exact binomial test at {LEVEL:.1%} must not tell it from chance."
    ],
    block_notes=lambda block: (),
    leading=("task", "dataset", "model", "removed", "n"),
)
