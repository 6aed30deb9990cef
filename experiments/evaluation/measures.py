"""How a map is judged. Studies and sweeps share these, so each measure is computed one way."""

from collections.abc import Sequence

import numpy as np

from experiments.evaluation import metrics, road
from experiments.evaluation.maps import MethodError
from experiments.evaluation.trial import Trial
from experiments.store.keys import identity
from experiments.store.runs import Records
from mupax.ranking import best
from mupax.versions import version
from tasks.digests import digest, seed_from


@version(1)
def masked_prediction(trial: Trial, kind: str) -> Records:
    """The paper's protocol: mask by the method's own rule, and predict again."""
    maps = trial.maps(kind)
    masks = trial.own_masks(maps)
    outcomes = trial.outcomes(trial.outputs(masks), trial.targets(kind))
    masked = [
        {"target": kind, "part": part, "kept": float(mask.mean(dtype=np.float64))} | outcome
        for part, (mask, outcome) in enumerate(zip(masks, outcomes, strict=True))
    ]
    return {"masked": masked, "cost": [{"target": kind} | maps.cost]}


@version(1)
def cost(trial: Trial, most_passes: int | None = None) -> Records:
    """The map's passes and seconds. A method that spends over `most_passes` fails the sample."""
    maps = trial.explainer.maps(trial.sample, [trial.target])
    spent = maps.cost["forward_passes"]
    if most_passes is not None and spent > most_passes:
        raise MethodError(
            f"it spent {spent:,} passes on one map, and fair.passes allows {most_passes:,}. "
            "Make it keep to a setting called `samples`, or pass fair.passes=null"
        )
    return {"cost": [{"target": trial.target_kind} | maps.cost]}


@version(1)
def fresh_cost(trial: Trial) -> Records:
    """A stored map may have been timed days ago, or beside other jobs."""
    maps = trial.explainer.compute(trial.sample, [trial.target])
    return {"cost": [{"target": trial.target_kind} | maps.cost]}


@version(1)
def localisation(trial: Trial) -> Records:
    """How many of the best positions lie in the true region, and whether the very best does."""
    region = trial.sample.region()[trial.part] if trial.sample.region else np.zeros(1)
    if not region.any():
        return {}
    overlap = metrics.share_inside(trial.map, region, int(region.sum()))
    pointing = metrics.share_inside(trial.map, region, 1)
    shade = getattr(trial.sample, "shade", None)  # Of a planted marker.
    by_shade = {f"overlap_{shade}": overlap} if shade else {}
    return _values(trial, overlap=overlap, pointing=pointing, chance=region.mean(), **by_shade)


@version(3)
def curves(trial: Trial, fill: str, steps: int | Sequence[float], blur: float) -> Records:
    """The confidence in the target, as the best positions are inserted and as they are deleted."""
    inner = np.arange(1, steps) / steps if isinstance(steps, int) else steps
    shares, order = [0, *map(float, inner), 1], trial.ranks(trial.map)
    trained, sample = trial.trained, trial.sample

    def confidences(masks: np.ndarray) -> list[float]:
        outputs = trial.outputs(masks, _fill(trial, fill, blur))
        return trained.objective.confidence(outputs, trial.target).tolist()

    inserted = np.stack([best(order, share) for share in shares])
    # No map has a say in the ends, so all methods share them.
    terms = (trained.fingerprint, sample.id, sample.digest, trial.target, trial.job.seed)
    key = digest("ends", identity(curves), fill, blur, *terms)
    empty, whole = trained.store.remembered(key, lambda: confidences(inserted[[0, -1]]))
    lines = {
        "insertion": [empty, *confidences(inserted[1:-1]), whole],
        "deletion": [whole, *confidences(~inserted[1:-1]), empty],
    }
    return {
        "curves": [
            {"part": trial.part, "curve": curve, "fill": fill, "shares": shares, "values": line}
            | {"area": float(np.trapezoid(line, shares))}
            for curve, line in lines.items()
        ]
    }


@version(1)
def kept_prediction(trial: Trial, keep: float) -> Records:
    """The prediction from the best positions, of which every method keeps the same share."""
    outputs = trial.outputs(best(trial.ranks(trial.map), keep)[None])
    whole = trial.trained.forward(trial.x[None])
    gap = trial.trained.objective.divergence(outputs, whole, trial.target)
    about = {"mask": f"{trial.target_kind} target", "part": trial.part, "keep": keep}
    outcome = trial.outcomes(outputs, [trial.target])[0]
    return {"kept": [about | outcome | {"divergence": None if gap is None else float(gap)}]}


@version(1)
def stability(trial: Trial) -> Records:
    """The rank correlation with another seed's map."""
    other = trial.map_by(trial.explainer.reseeded())
    return _values(trial, stability=metrics.rank_correlation(trial.map, other))


@version(1)
def randomisation(trial: Trial) -> Records:
    """The rank correlation with the map of a model that has learnt nothing."""
    other = trial.map_by(trial.explainer.untrained())
    return _values(trial, randomisation=metrics.rank_correlation(trial.map, other))


@version(1)
def input_correlation(trial: Trial) -> Records:
    """How far the map merely repeats the input's brightness."""
    brightness = trial.sample.load().mean(axis=0)
    return _values(trial, input_correlation=metrics.rank_correlation(trial.map, brightness))


def _values(trial: Trial, **found: float | None) -> Records:
    return {
        "values": [
            {"part": trial.part, "measure": name, "value": float(value)}
            for name, value in found.items()
            if value is not None
        ]
    }


def _fill(trial: Trial, name: str, blur: float) -> metrics.Fill:
    if name == "road":
        noise = road.noise_like(trial.x, seed_from(trial.job.seed, trial.sample.id, "road"))
        return lambda kept: road.interpolated(trial.x, kept) + noise
    return metrics.blurred(trial.x, blur) if name == "blur" else 0.0
