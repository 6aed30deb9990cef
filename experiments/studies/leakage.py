"""Does a mask carry its target? If so, scores under the true target's mask flatter a method.

Each sample gets a mask for its true target and one for a wrong target (after Jethani et al., arXiv
2103.01890 and 2302.12893). docs/benchmark.md defines the four tests.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, cross_val_predict

from experiments.analysis.blocks import Block
from experiments.analysis.cells import Row, interval, number, p_value, text
from experiments.analysis.charts import BARS, Chart, dot_figure
from experiments.analysis.statistics import (
    DIFFERS,
    EQUAL,
    compare,
    corrected,
    count,
    share,
    share_of,
)
from experiments.analysis.table import INTERVALS, TableSpec, crossed, listed
from experiments.evaluation.metrics import masked_outputs
from experiments.evaluation.trained_model import TrainedModel
from experiments.evaluation.trial import Measure, Trial
from experiments.store.runs import Record, Records, Run
from experiments.studies.study import Study, each_method, with_controls
from mupax.ranking import best
from mupax.versions import version
from tasks.dataset import Sample
from tasks.digests import seed_from

KINDS = ("true", "wrong")
TESTS = {
    "own": "The model answers with the mask's target",
    "judge": "Its twin answers with the mask's target",
    "swap": "On another sample, the model answers with the mask's target",
    "mask_only": "A classifier tells the target from the mask alone",
}
MOST_CELLS, FOLDS, MARGIN = 128, 5, 0.05


def measures(trial: Trial) -> list[Measure]:
    judge = trial.trained.twin.fingerprint if trial.job.task.trains else None
    return [Measure(leaks, (trial.job.keep,), depends_on=(partner_of(trial).digest, judge))]


@version(2)
def leaks(trial: Trial, keep: float) -> Records:
    """Each test's answers, and a sketch of each mask."""
    trained, part = trial.trained, trial.part
    targets = [trial.targets(kind)[part] for kind in KINDS]
    masks = np.stack([best(trial.ranks(trial.maps(kind).values[part]), keep) for kind in KINDS])
    tests = {"own": (trained, trial.sample), "swap": (trained, partner_of(trial))}
    if trial.job.task.trains:
        tests["judge"] = trained.twin, trial.sample
    return {
        "leak": [
            {"test": test, "part": part} | _followed(model, sample, masks, targets)
            for test, (model, sample) in tests.items()
        ],
        "masks": [
            {"test": "mask_only", "target": kind, "part": part, "aim": target}
            | {"sketch": sketch(mask, trial.grid.shape)}
            for kind, target, mask in zip(KINDS, targets, masks, strict=True)
        ],
    }


def partner_of(trial: Trial) -> Sample:
    """A test sample of another group, if there is one; the same for every method and limit."""
    test = trial.trained.dataset.test
    others = [sample for sample in test if sample.group != trial.sample.group] or test
    return others[seed_from(trial.job.seed, trial.sample.id, "partner") % len(others)]


def sketch(mask: np.ndarray, grid: Sequence[int]) -> str:
    """A hexadecimal digit for the kept share of each cell, and for the grain along each axis."""
    cells, shares = list(grid), mask.astype(float)
    while np.prod(cells) > MOST_CELLS:
        cells[np.argmax(cells)] = -(-max(cells) // 2)
    for axis, number_of_cells in enumerate(cells):
        slabs = np.array_split(shares, number_of_cells, axis)
        shares = np.stack([slab.mean(axis) for slab in slabs], axis)
    # The root spreads out the small shares of edges that smooth masks have.
    grain = [np.diff(mask, axis=axis).sum() / mask.size for axis in range(mask.ndim)]
    return "".join(f"{round(15 * value):x}" for value in (*shares.ravel(), *np.sqrt(grain)))


def _followed(model: TrainedModel, sample: Sample, masks: np.ndarray, targets: list[Any]) -> Record:
    """How often the answer is the mask's own target, and how often under either mask."""
    objective, unmasked = model.objective, model.unmasked[sample.id]
    answers = objective.predict(masked_outputs(model.forward, model.batch([sample])[0], masks))
    outcomes = [
        [objective.outcome(sample, target, answer, unmasked) for target in targets]
        for answer in answers
    ]
    hits = np.array([[outcome["hit"] for outcome in row] for row in outcomes], dtype=float)
    return {
        "rate": float(hits.diagonal().mean()),
        "chance": float(hits.mean()),
        "correct": bool(outcomes[0][0]["correct"]),
    }


def mask_only(masks: pd.DataFrame) -> pd.DataFrame:
    """For each sample, how often a ridge regression puts a mask nearer its own target than the
    sample's other one, which is the next or last row. It is trained on other groups' masks."""
    groups, names = pd.factorize(masks["group"])
    if len(names) < 2:
        return pd.DataFrame()
    features = np.array([[int(digit, 16) for digit in sketch] for sketch in masks["sketch"]], float)
    aims = np.array(masks["aim"].tolist(), dtype=float)
    aims = aims[:, 1:] if aims.ndim > 1 else (aims[:, None] == np.unique(aims)).astype(float)
    for part in masks["part"].unique():  # Which landmark it is would drown where it is.
        for values in (features, aims):
            values[masks["part"] == part] -= values[masks["part"] == part].mean(axis=0)
    features /= np.maximum(features.std(axis=0), 1)
    model = Ridge(alpha=features.shape[1], solver="cholesky")
    folds = GroupKFold(min(FOLDS, len(names)))
    guesses = cross_val_predict(model, features, aims, groups=groups, cv=folds).reshape(aims.shape)
    others = aims[np.arange(len(aims)) ^ 1]
    lead = np.square(guesses - others).sum(axis=1) - np.square(guesses - aims).sum(axis=1)
    rate = ((np.sign(lead.round(9)) + 1) / 2).reshape(-1, 2).mean(axis=1)
    return masks[::2][["sample", "group"]].assign(rate=rate, chance=0.5)


def _by_test(run: Run) -> dict[str, pd.DataFrame]:
    if "leak" not in run.records:
        return {}
    alone = {test: mask_only(masks) for test, masks in run.table("masks").groupby("test")}
    return dict(iter(run.table("leak").groupby("test"))) | alone


def rows(block: Block) -> Iterator[Row]:
    tested = [(run, _by_test(run)) for run in block.methods]
    for test in dict.fromkeys([*TESTS, *(test for _, tests in tested for test in tests)]):
        own = [(run, tests[test]) for run, tests in tested if len(tests.get(test, ()))]
        pairs = [(records, records.assign(rate=records["chance"])) for _, records in own]
        excesses = corrected([compare(*pair, share_of("rate")) for pair in pairs])
        for (run, records), excess in zip(own, excesses, strict=True):
            words = {DIFFERS: "leaks" if excess.estimate.value > 0 else "below chance"}
            verdict = excess.verdict(MARGIN)
            yield {
                **block.about(run),
                **{"role": run.method.role, "test": test, "n": count(records)},
                **share(records, "rate").columns("rate"),
                "chance": records["chance"].mean(),
                **excess.estimate.columns("excess"),
                "p_holm": excess.p,
                "verdict": (words | {EQUAL: "at chance"}).get(verdict, verdict),
                "correct": records["correct"].mean() if "correct" in records else None,
            }


def chart(block: Block, frame: pd.DataFrame) -> Iterator[Chart]:
    panels = {TESTS[test]: own for test in TESTS if len(own := frame[frame["test"] == test])}
    figure = dot_figure("Does a mask carry its target?", block.caption, panels, "excess")
    for axes in figure.axes:
        axes.axvline(0, color="black", linewidth=0.7)
    description = f"The rate less chance. Right of the line, a mask gives its target away. {BARS}"
    yield Chart(f"leakage_{block.slug}", description, figure)


COLUMNS = {
    "Method": text("label"),
    "n": text("n"),
    "Rate": number("rate"),
    "Chance": number("chance"),
    "Excess": interval("excess", signed=True),
    "Holm p": p_value("p_holm"),
    "Verdict": text("verdict"),
}
TABLE = TableSpec(
    "leakage",
    "Does a mask give its target away?",
    rows,
    [
        *(listed(COLUMNS, topic, f"test == '{test}'") for test, topic in TESTS.items()),
        crossed(
            {"Method": text("label")},
            text("test"),
            interval("excess", signed=True),
            topic="Excess in further tests",
            where=f"test not in {[*TESTS]}",
            is_detail=True,
        ),
    ],
    charts=chart,
    notes=(
        "Each sample has two masks, for its true target and for a wrong one. Chance is the rate "
        "when either is taken at random, and excess is the rate less chance. At chance means equal "
        f"to it within {MARGIN}.",
        "A leak says that scores under the true target's mask flatter the method. It does not say "
        "that the maps are bad, and a method that ignores its target never leaks.",
        "The classifier of masks is linear, and sees a coarse sketch, so it can miss a finer code. "
        "Its folds share training masks, so its interval is approximate.",
        INTERVALS,
    ),
    leading=("task", "dataset", "model", "method", "test", "n", "rate", "chance"),
    keys=("method", "test"),
    verified=["excess"],
)

STUDY = Study(
    name="leakage",
    jobs=lambda plan: each_method(plan, "leakage", with_controls(plan)),
    measures=measures,
    tables=[TABLE],
    terms=["task.twin.masked"],
)
