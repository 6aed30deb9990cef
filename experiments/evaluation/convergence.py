"""MuPAX's estimator against its exact limit, on an input cut coarsely enough to try every mask."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, cast

import numpy as np
from scipy import special

from experiments.evaluation.fair_records import focus
from experiments.evaluation.trial import Tables, Trial
from experiments.store.runs import Record
from mupax.adapter import MuPAXMethod
from mupax.algorithm import explain_masked
from mupax.errors import MuPAXWarning, NoMaskAcceptedError
from mupax.models.masking import MaskedModel
from mupax.settings import Settings
from mupax.versions import version
from tasks.digests import seed_from

# Twelve chunks, and so 4,096 masks.
FACTORS = (3, 2, 2)
BUDGETS = (100, 400, 1600, 6400)
SEEDS = 8


@version(1)
def enumerated(trial: Trial) -> Tables:
    """MuPAX's error against its exact limit, from the model's loss under every mask."""
    part, target, _ = focus(trial)
    trained, spatial = trial.explainer.trained, trial.x.shape[1:]
    method = cast(MuPAXMethod, trial.explainer.method)
    own = Settings(**method.settings, loss=trained.objective.loss)
    cuts = cuts_of(spatial)
    on_chunks = replace(own, regions=_labels(spatial, cuts), channel_axis=0)
    model = MaskedModel(trained.forward, trial.x, [target], on_chunks)
    (losses,) = model.losses(every_mask(model.grid.count)).T
    seed = seed_from(trial.job.seed, trial.sample.id, "enumerated")
    return {"enumerated": [{"part": part} | one for one in errors(losses, cuts, own, seed)]}


def cuts_of(spatial: Sequence[int]) -> tuple[int, ...]:
    """Into how many pieces each axis is cut. The longest piece is cut next."""
    cuts = np.ones(len(spatial), dtype=int)
    for factor in FACTORS:
        cuts[np.argmax(np.divide(spatial, cuts))] *= factor
    return tuple(np.minimum(cuts, spatial).tolist())


def every_mask(chunks: int) -> np.ndarray:
    """Row `i` spells `i` in binary."""
    return np.array([*product((False, True), repeat=chunks)])


def exact_limit(losses: np.ndarray, settings: Settings) -> np.ndarray | None:
    """E[s / (mu + 1) | mu <= W], from the losses of `every_mask`; None if none is accepted.

    It shares no code with the estimators, so that a fault of theirs shows as a bias.
    """
    chunks = len(losses).bit_length() - 1
    masks, keep = every_mask(chunks), settings.kept_share
    kept = masks.sum(axis=1)
    if settings.chosen_sampler == "fraction":
        chances = special.beta(kept + 1, chunks - kept + 1)
    else:
        chances = keep**kept * (1 - keep) ** (chunks - kept)
    threshold = settings.given_threshold
    if threshold is None:
        order = np.argsort(losses)
        threshold = losses[order][
            np.argmax(chances[order].cumsum() >= settings.accepted_share - 1e-12)
        ]
    accepted = chances * (losses <= threshold)
    return accepted / (losses + 1) @ masks / accepted.sum() if accepted.any() else None


def errors(losses: np.ndarray, cuts: Sequence[int], settings: Settings, seed: int) -> list[Record]:
    """The estimator's distance from the limit at each budget, as an RMS over the chunks.

    `error` is that of one run, and `bias` that of the seeds' mean. With no bias at all, noise
    would still leave that mean `bias_floor` away. `spread` is the limit's own SD, for scale.
    """
    limit, records = exact_limit(losses, settings), []
    if limit is None:
        return []
    for masks in BUDGETS:
        seeds = [seed_from(seed, masks, turn) for turn in range(SEEDS)]
        try:
            gaps = np.stack([_scores(losses, cuts, settings, masks, one) for one in seeds]) - limit
        except NoMaskAcceptedError:  # A fixed threshold may need more masks than this.
            continue
        squares = {
            "error": np.mean(gaps**2),
            "bias": np.mean(gaps.mean(axis=0) ** 2),
            "bias_floor": gaps.var(axis=0, ddof=1).mean() / SEEDS,
            "spread": limit.var(),
        }
        roots = {name: float(np.sqrt(value)) for name, value in squares.items()}
        records.append({"masks": masks, "seeds": SEEDS} | roots)
    return records


def _scores(
    losses: np.ndarray, cuts: Sequence[int], own: Settings, masks: int, seed: int
) -> np.ndarray:
    """The real estimator, on an input of one value a chunk and a model that looks the loss up."""

    def look_up(batch: np.ndarray) -> np.ndarray:
        digits = batch.reshape(len(batch), -1).astype(int)
        return losses[digits @ 2 ** np.arange(digits.shape[1])[::-1]]

    names = ("quantile", "estimator", "sampler", "keep_probability")
    estimator: dict[str, Any] = {name: getattr(own, name) for name in names}
    settings = Settings(
        **estimator,
        threshold=own.given_threshold,  # A pilot of fixed size would leave W an error for ever.
        loss=lambda outputs, _: outputs,
        chunk=(1,) * len(cuts),
        samples=masks,
        seed=seed,
        batch_size=masks,
        channel_axis=None,
        progress=False,
    )
    model = MaskedModel(look_up, np.ones(cuts), [0], settings)
    # With so few chunks masks repeat, and so losses tie. The limit accepts ties too.
    with warnings.catch_warnings(action="ignore", category=MuPAXWarning):
        return explain_masked(model, settings)[0].scores.ravel()


def _labels(spatial: Sequence[int], cuts: Sequence[int]) -> np.ndarray:
    pieces = [np.arange(side) * count // side for side, count in zip(spatial, cuts, strict=True)]
    return np.ravel_multi_index(np.ix_(*pieces), cuts)
