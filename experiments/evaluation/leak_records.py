"""What the leakage tests record: where a sample's masks for two targets send a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.evaluation.fair_records import at_each_resolution
from experiments.evaluation.metrics import masked_outputs
from experiments.evaluation.trained_model import TrainedModel
from experiments.evaluation.trial import Tables, Trial
from experiments.store.runs import Record
from mupax.ranking import best
from mupax.versions import version
from tasks.dataset import Sample
from tasks.digests import seed_from

KINDS = ("true", "wrong")
MOST_CELLS = 128


@version(1)
def leaks(trial: Trial) -> Tables:
    """The judge's and the swap's answers, and the masks themselves. Landmarks take turns."""
    trained = trial.explainer.trained
    part = trial.position % len(trial.targets("true"))
    targets = [trial.targets(kind)[part] for kind in KINDS]
    tests = {"own": (trained, trial.sample), "swap": (trained, partner_of(trial))}
    if trial.job.task.trains:
        tests["judge"] = trained.twin, trial.sample

    def measure(maps: Sequence[np.ndarray]) -> Tables:
        masks = np.stack([best(trial.ranks(values), trial.job.keep) for values in maps])
        return {
            "leak": [
                {"test": test, "part": part} | _followed(model, sample, masks, targets)
                for test, (model, sample) in tests.items()
            ],
            "masks": [
                {"target": kind, "part": part, "aim": aim, "sketch": sketch(mask, trial.grid.shape)}
                for kind, aim, mask in zip(KINDS, targets, masks, strict=True)
            ],
        }

    return at_each_resolution(trial, [trial.maps(kind).values[part] for kind in KINDS], measure)


def partner_of(trial: Trial) -> Sample:
    """A test sample of another group, if there is one; the same for every method and limit."""
    test = trial.explainer.trained.dataset.test
    others = [one for one in test if one.group != trial.sample.group] or test
    return others[seed_from(trial.job.seed, trial.sample.id, "partner") % len(others)]


def sketch(mask: np.ndarray, grid: Sequence[int]) -> str:
    """A hexadecimal digit for the kept share of each cell, and for the grain along each axis."""
    cells, shares = list(grid), mask.astype(float)
    while np.prod(cells) > MOST_CELLS:
        cells[np.argmax(cells)] = -(-max(cells) // 2)
    for axis, count in enumerate(cells):
        shares = np.stack([one.mean(axis) for one in np.array_split(shares, count, axis)], axis)
    # The root spreads out the small shares of edges that smooth masks have.
    grain = [np.diff(mask, axis=axis).sum() / mask.size for axis in range(mask.ndim)]
    return "".join(f"{round(15 * one):x}" for one in (*shares.ravel(), *np.sqrt(grain)))


def _followed(model: TrainedModel, sample: Sample, masks: np.ndarray, targets: list[Any]) -> Record:
    """How often the answer is the mask's own target, and how often under either mask."""
    objective, unmasked = model.objective, model.unmasked[sample.id]
    answers = objective.predict(masked_outputs(model.forward, model.batch([sample])[0], masks))
    outcomes = [
        [objective.outcome(sample, aim, one, unmasked) for aim in targets] for one in answers
    ]
    hits = np.array([[outcome["hit"] for outcome in row] for row in outcomes], dtype=float)
    return {
        "rate": float(hits.diagonal().mean()),
        "chance": float(hits.mean()),
        "correct": bool(outcomes[0][0]["correct"]),
    }
