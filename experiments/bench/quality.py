"""What fewer masks and lower precision do to the maps, on a profile's own models and test data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score

from experiments import metrics
from experiments.bench.timing import Bench, Finding, has_bfloat16
from experiments.explainer import Explainer
from experiments.paper_protocol import masked_prediction
from experiments.runner import subject_of
from experiments.trial import Trial
from tasks.progress import track


@dataclass(frozen=True)
class Case:
    task: str
    samples: int
    reference_masks: int
    goal: float | None = None


# Audio has 30 chunks, for which a smaller reference is as sharp as the others.
CASES = (Case("cats_dogs", 10, 20_000, 1.0), Case("gtzan", 6, 5000), Case("mosmed", 6, 20_000))
CURVE_METHODS = ("mupax", "mupax_regression", "rise", "lime", "kernel_shap")
CURVE_DIVISORS = (10, 3, 1)
PRECISION_SAMPLES = 40


def fewer_masks(bench: Bench) -> Iterator[Finding]:
    """Agreement with a long, independent run of the paper's estimator."""
    for case in CASES:
        task, budget = f"task={case.task}", _budget(bench, case.task)
        long_run = [task, f"method.samples={case.reference_masks}", "seed=1000"]
        trials = _trials(bench, case.samples, *long_run)
        reference = _maps(trials)
        agreement = {}
        for method, masks in {"mupax": budget, "mupax_regression": budget // 3}.items():
            choice = [task, f"method={method}", f"method.samples={masks}"]
            agreement[method] = _correlations(
                _maps(_trials(bench, case.samples, *choice)), reference
            )
        paper, regression = agreement.values()
        yield Finding(
            _title(trials),
            "agreement of regression at a third of the masks, over the paper estimator's",
            regression.mean() / paper.mean(),
            f"correlation {regression.mean():.3f} at {budget // 3} masks against "
            f"{paper.mean():.3f} at {budget}, with a {case.reference_masks:,}-mask reference; "
            f"higher on {np.sum(regression > paper)} of {len(paper)} samples",
            at_least=case.goal,
        )


def precision(bench: Bench) -> Iterator[Finding]:
    """The change that bfloat16 makes, over the change that another seed makes."""
    if not has_bfloat16():
        return
    maps, records = [], []
    for change in ["precision=fp32", "seed=1", "precision=bf16"]:
        trials = _trials(
            bench, PRECISION_SAMPLES, "task=cats_dogs", "precision=fp32", "seed=0", change
        )
        maps.append(_maps(trials))
        records.append(pd.DataFrame(masked_prediction(trial)["masked"][0] for trial in trials))
    seed, bf16 = (np.sqrt(np.mean((np.array(other) - maps[0]) ** 2)) for other in maps[1:])
    alike = [_correlations(other, maps[0]).mean() for other in maps[1:]]
    detail = f"correlation with fp32 {alike[1]:.3f}; with another seed {alike[0]:.3f}"
    measure = "change in scores from bf16, over that from another seed"
    yield Finding(_title(trials), measure, bf16 / seed, detail, at_most=1)
    f1 = [f1_score(one.label, one.prediction, average="macro") for one in records]
    flips = [int((other.prediction != records[0].prediction).sum()) for other in records[1:]]
    yield Finding(
        _title(trials),
        "Table 1 predictions changed by bf16, less those changed by another seed",
        flips[1] - flips[0],
        f"{flips[1]} against {flips[0]} of {len(trials)}; MuPAX's macro F1 is {f1[0]:.3f}, with "
        f"another seed {f1[1]:.3f}, in bf16 {f1[2]:.3f}",
        at_most=0,
    )


def quality_curves(bench: Bench) -> Iterator[dict[str, object]]:
    """For each method and budget, the seconds and the insertion area less the deletion area.

    That measure favours no method, as agreement with MuPAX's own reference would.
    """
    case = CASES[0]
    for divisor in CURVE_DIVISORS:
        masks = _budget(bench, case.task) // divisor
        choices = [[f"task={case.task}", f"method={name}"] for name in CURVE_METHODS]
        runs = [_trials(bench, case.samples, *one, f"method.samples={masks}") for one in choices]
        for trials in track(zip(*runs, strict=True), f"quality at {masks} masks", len(runs[0])):
            for trial in trials:
                (target,) = trial.targets("predicted")
                made = trial.explainer.compute(trial.sample, [target])
                yield {
                    "title": _title(runs[0]),
                    "method": trial.job.method_info.name,
                    "label": trial.job.method_info.label,
                    "masks": masks,
                    "seconds": made.cost["seconds"],
                    "quality": _insertion_less_deletion(trial, made.values[0], target),
                }


def _insertion_less_deletion(trial: Trial, values: np.ndarray, target: object) -> float:
    pooled = trial.grid.expand(trial.grid.pool(values))
    inserted = metrics.insertion_masks(trial.places(pooled), trial.job.fair.steps)
    confidence = trial.explainer.subject.task.confidence
    insertion, deletion = (
        metrics.area(confidence(trial.outputs(masks), target).cpu().numpy())
        for masks in (inserted, ~inserted)
    )
    return insertion - deletion


def _budget(bench: Bench, task: str) -> int:
    return bench.job(f"task={task}").settings["task.samples"]


def _trials(bench: Bench, count: int, *overrides: str) -> list[Trial]:
    job = bench.job(*overrides)
    subject = subject_of(job.setup)
    explainer, samples = Explainer(subject, job.method, job.seed), subject.dataset.test[: job.limit]
    return [Trial(job, explainer, sample, place) for place, sample in enumerate(samples[:count])]


def _maps(trials: Sequence[Trial]) -> list[np.ndarray]:
    """The chunks' scores for the true target. They come from the store if they are there."""
    steps = track(trials, trials[0].job.title, len(trials))
    return [trial.grid.pool(trial.maps("true").values[0]).ravel() for trial in steps]


def _correlations(maps: Sequence[np.ndarray], others: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([np.corrcoef(pair)[0, 1] for pair in zip(maps, others, strict=True)])


def _title(trials: Sequence[Trial]) -> str:
    subject = trials[0].explainer.subject
    return f"{subject.dataset.name}, {subject.setup.model_name}"
