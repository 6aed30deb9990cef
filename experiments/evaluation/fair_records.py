"""What the fair protocol records of a sample: equal terms, curves, and checks on the map."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from experiments.evaluation import metrics, road
from experiments.evaluation.trial import Recorder, Tables, Trial
from experiments.store.keys import identity
from experiments.store.runs import RESOLUTIONS, Record
from mupax.ranking import best
from mupax.versions import version
from tasks.digests import digest, seed_from
from tasks.objective import TARGET_KINDS

BUDGET_DIVISORS = (8, 4, 2, 1)


def reading(trial: Trial, *recorders: Recorder) -> dict[Recorder, Any]:
    """These recorders, with the settings that they read."""
    job = trial.job
    return dict.fromkeys(recorders, (job.keep, job.fair.steps, job.fair.blur, trial.position))


@version(2)
def all_targets(trial: Trial) -> Tables:
    """The leak audit's records: the same kept fraction, for each kind of target."""
    return _equal_terms(trial, TARGET_KINDS)


@version(2)
def predicted_target(trial: Trial) -> Tables:
    return _equal_terms(trial, ["predicted"])


@version(1)
def divergence(trial: Trial) -> Tables:
    """For a sweep, which has its costs already."""
    return {"equal": predicted_target(trial)["equal"]}


@version(2)
def curves(trial: Trial) -> Tables:
    """Deletion and insertion, and the outcome at each kept fraction."""
    part, target, values = focus(trial)
    steps, trained, fills = trial.job.fair.steps, trial.explainer.trained, _fills(trial)
    objective, sample = trained.objective, trial.sample

    def outputs(masks: np.ndarray, fill: str) -> Tensor:
        return metrics.masked_outputs(trained.forward, trial.x, masks, fills[fill])

    def end_points() -> dict[str, float]:
        nothing = np.zeros((1, *trial.x.shape[1:]), dtype=bool)
        ends = {fill: outputs(nothing, fill) for fill in fills}
        ends["whole"] = outputs(~nothing, "zero")
        return {name: float(objective.confidence(one, target)) for name, one in ends.items()}

    # No map has a say in these, so all methods share them.
    terms = (trained.fingerprint, sample.id, sample.digest, target, trial.job.seed)
    key = digest("end points", identity(curves), trial.job.fair.blur, *terms)
    ends = trained.store.remembered(key, end_points)

    def measure(maps: Sequence[np.ndarray]) -> Tables:
        inserted = metrics.insertion_masks(trial.ranks(maps[0]), steps)[1:-1]
        tables: Tables = {"curves": []}
        for curve, masks in {"deletion": ~inserted, "insertion": inserted}.items():
            for fill in fills:
                found = outputs(masks, fill)
                first, last = ("whole", fill) if curve == "deletion" else (fill, "whole")
                line = [ends[first], *objective.confidence(found, target).tolist(), ends[last]]
                record = {"part": part, "curve": curve, "fill": fill, "values": line}
                tables["curves"].append(record | {"area": metrics.area(np.array(line))})
                if (curve, fill) == ("insertion", "zero"):
                    outcomes = trial.outcomes(found, [target] * len(found))
                    whole = objective.outcome(sample, target, trial.unmasked, trial.unmasked)
                    tables["kept_curve"] = [
                        {"part": part, "keep": step / steps} | outcome
                        for step, outcome in enumerate([*outcomes, whole], start=1)
                    ]
        return tables

    return at_each_resolution(trial, [values], measure)


@version(2)
def map_checks(trial: Trial) -> Tables:
    """How much the map merely repeats the input, and whether it finds the true region."""
    part, _, values = focus(trial)
    brightness = trial.sample.load().mean(axis=0)

    def measure(maps: Sequence[np.ndarray]) -> Tables:
        found = {"input_correlation": metrics.rank_correlation(maps[0], maps[1])}
        if trial.sample.region is not None:
            region = trial.sample.region()[part]
            found["localisation"] = metrics.localisation(trial.ranks(maps[0]), region)
            found["localisation_chance"] = float(region.mean()) if region.any() else None
        return _checks(part, found)

    return at_each_resolution(trial, [values, brightness], measure)


@version(1)
def robustness(trial: Trial) -> Tables:
    """The map against those of another seed, and of a model that has learnt nothing."""
    part, target, values = focus(trial)
    mine = trial.explainer
    is_control = trial.job.method_info.role == "control"
    ignores_model = is_control and not trial.maps("predicted").cost["forward_passes"]
    twins = (mine.reseeded(), mine if ignores_model else mine.untrained())
    others = [twin.maps(trial.sample, [target]).values[0] for twin in twins]

    def measure(maps: Sequence[np.ndarray]) -> Tables:
        stability, randomisation = (metrics.rank_correlation(maps[0], one) for one in maps[1:])
        return _checks(part, {"stability": stability, "randomisation": randomisation})

    return at_each_resolution(trial, [values, *others], measure)


@version(1)
def repeatability(trial: Trial) -> Tables:
    """How far the map moves, as a share of its range, under the same seed and under another."""
    _, target, values = focus(trial)
    mine, sample = trial.explainer, trial.sample
    again = {
        "same_seed": mine.compute(sample, [target]).values[0],
        "other_seed": mine.reseeded().maps(sample, [target]).values[0],
    }
    span = np.ptp(values) or 1
    return {"repeat": [{k: float(np.abs(new - values).max() / span) for k, new in again.items()}]}


@version(1)
def convergence(trial: Trial) -> Tables:
    """For a method with no known limit: the error between two seeds, at four budgets."""
    _, target, _ = focus(trial)
    mine, sample = trial.explainer, trial.sample
    records: list[Record] = []
    for divisor in BUDGET_DIVISORS:
        masks = max(1, mine.component.settings["samples"] // divisor)
        first = mine.with_settings(samples=masks)
        one, other = (each.maps(sample, [target]).values[0] for each in (first, first.reseeded()))
        records.append({"masks": masks, "error": float(np.sqrt(np.mean((one - other) ** 2) / 2))})
    return {"convergence": records} | repeatability(trial)


def _equal_terms(trial: Trial, kinds: Sequence[str]) -> Tables:
    tables: Tables = {"equal": [], "cost": []}
    trained = trial.explainer.trained
    whole = trained.forward(trial.x[None])

    def measure(kind: str, maps: Sequence[np.ndarray]) -> Tables:
        masks = np.stack([best(trial.ranks(values), trial.job.keep) for values in maps])
        outputs, targets = trial.outputs(masks), trial.targets(kind)
        records = []
        for part, outcome in enumerate(trial.outcomes(outputs, targets)):
            gap = trained.objective.divergence(outputs[part : part + 1], whole, targets[part])
            record = {"target": kind, "part": part, "kept": float(masks[part].mean())} | outcome
            records.append(record | {"divergence": None if gap is None else float(gap)})
        return {"equal": records}

    for kind in kinds:
        maps = trial.maps(kind)
        tables["equal"] += at_each_resolution(trial, maps.values, partial(measure, kind))["equal"]
        tables["cost"].append({"target": kind} | maps.cost)
    return tables


def _fills(trial: Trial) -> dict[str, metrics.Fill]:
    noise = road.noise_like(trial.x, seed_from(trial.job.seed, trial.sample.id, "road"))
    return {
        "zero": 0.0,
        "blur": metrics.blurred(trial.x, trial.job.fair.blur),
        "road": lambda kept: road.interpolated(trial.x, kept) + noise,
    }


def at_each_resolution(
    trial: Trial, maps: Sequence[np.ndarray], measure: Callable[[Sequence[np.ndarray]], Tables]
) -> Tables:
    """Measure the maps as they come, and averaged over the task's chunks."""
    pooled = [trial.grid.expand(trial.grid.pool(one)).astype(np.float32) for one in maps]
    native = measure(maps)
    unchanged = all(map(np.array_equal, maps, pooled))
    results = (native, native if unchanged else measure(pooled))
    return {
        name: [
            {"resolution": resolution} | record
            for resolution, tables in zip(RESOLUTIONS, results, strict=True)
            for record in tables[name]
        ]
        for name in native
    }


def focus(trial: Trial) -> tuple[int, Any, np.ndarray]:
    """The part, predicted target and map for the costlier measures. Landmarks take turns."""
    targets = trial.targets("predicted")
    part = trial.position % len(targets)
    return part, targets[part], trial.maps("predicted").values[part]


def _checks(part: int, found: dict[str, float | None]) -> Tables:
    return {"checks": [{"part": part, "metric": name, "value": found[name]} for name in found]}
