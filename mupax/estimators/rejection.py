"""MuPAX as in the paper: draw masks, find the threshold, reject, average."""

import math
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np

from mupax.checks import most_masks
from mupax.errors import NoMaskAcceptedError, warn
from mupax.estimators import doubts
from mupax.estimators.bayes_linear import Design
from mupax.estimators.draws import Drawer, Draws, first_accepted, until_precise
from mupax.estimators.estimate import Estimate
from mupax.estimators.paper import chi, quantile_rank, quantile_threshold, standard_error
from mupax.estimators.regression import regressed_chi
from mupax.estimators.sampling import MaskStream
from mupax.models.masking import MaskedModel
from mupax.models.targets import Target
from mupax.settings import Settings

# Repeated masks always tie, so ties are worth a warning only when they add this share of masks.
HARMLESS_TIES = 0.05
# At this share of noise, the maps of two seeds correlate at about 0.4 on a synthetic problem.
# Regression has shrunk the noise out of its scores, so there it counts on top of them.
NOISE_SHARE = {"paper": 2 / 3, "regression": 1}
# A target is lost when no mask keeps this share of the whole input's confidence in it.
RECOGNISED_SHARE = 0.1


def planned_passes(masked: MaskedModel, settings: Settings) -> int | None:
    if settings.may_stop_early:
        return None
    return settings.most_draws + settings.pilot * settings.has_pilot


def estimate(masked: MaskedModel, settings: Settings) -> list[Estimate]:
    main_seed, pilot_seed, error_seed = _seeds(settings)
    most = min(settings.most_draws, most_masks(masked.grid.count))
    unmasked_losses = [masked.unmasked_loss(target) for target in masked.targets]
    thresholds: list[Any] = [settings.given_threshold] * len(masked.targets)
    if settings.has_pilot:
        pilots = _drawer(masked, settings, pilot_seed).draw_up_to(settings.pilot)
        thresholds = [quantile_threshold(one.losses, settings.accepted_share) for one in pilots]

    def averaged(index: int, draws: Draws) -> Estimate:
        found = _averaged(masked, draws, thresholds[index], settings, error_seed)
        return replace(found, unmasked_loss=unmasked_losses[index])

    main = _drawer(masked, settings, main_seed)
    if settings.tolerance is not None:
        found = until_precise(main, averaged, settings.tolerance, most)
    elif settings.accept is not None:
        all_draws = first_accepted(main, thresholds, settings.accept, most)
        found = list(starmap(averaged, enumerate(all_draws)))
    else:
        found = list(starmap(averaged, enumerate(main.draw_up_to(most))))
    return [
        _with_doubts(one, target, masked.layout.estimator, settings)
        for one, target in zip(found, masked.targets, strict=True)
    ]


def drawn(masked: MaskedModel, settings: Settings) -> list[Draws]:
    """The masks of `estimate` and their losses, for another method to read."""
    return _drawer(masked, settings, _seeds(settings)[0]).draw_up_to(settings.most_draws)


def _seeds(settings: Settings) -> list[np.random.SeedSequence]:
    """Of the masks, the pilot's masks and the standard error."""
    return np.random.SeedSequence(settings.seed).spawn(3)


def _drawer(masked: MaskedModel, settings: Settings, seed: np.random.SeedSequence) -> Drawer:
    stream = MaskStream(masked.grid.count, settings.chosen_sampler, settings.kept_share, seed)
    return Drawer(masked, stream)


def _averaged(
    masked: MaskedModel,
    draws: Draws,
    fixed_threshold: float | None,
    settings: Settings,
    seed: np.random.SeedSequence,
) -> Estimate:
    if fixed_threshold is None:
        quantile = settings.accepted_share
        threshold = quantile_threshold(draws.losses, quantile)
    else:
        quantile, threshold = None, float(fixed_threshold)
    weights = 1 / (draws.losses[draws.losses <= threshold] + 1)
    if not weights.size:
        raise NoMaskAcceptedError(
            f"no mask was accepted: the lowest of {len(draws)} losses is {draws.losses.min():.4g}, "
            f"above the threshold {threshold:.4g}; raise threshold or samples, or use quantile"
        )
    shape = masked.grid.shape
    if settings.estimator == "regression":
        live = masked.live_chunks.reshape(shape)
        paired = settings.chosen_sampler == "antithetic"
        found, stderr = regressed_chi(Design(draws, settings.kept_share, live, paired), threshold)
    else:
        found, stderr = chi(draws, threshold), standard_error(draws, threshold, quantile, seed)
    neutral = float(settings.kept_share * weights.mean())
    return Estimate(
        scores=found.scores.reshape(shape),
        stderr=stderr.reshape(shape),
        losses=draws.losses,
        unmasked_loss=None,
        fills=(*masked.fills,),
        neutral=None if settings.chosen_sampler == "fraction" else neutral,
        retention=found.retention.reshape(shape),
        goodness=found.goodness.reshape(shape),
        threshold=threshold,
        accepted=weights.size,
    )


def _with_doubts(found: Estimate, target: Target, estimator: str, settings: Settings) -> Estimate:
    constant = len(found.losses) > 1 and found.losses.min() == found.losses.max()
    _warn_of_the_run(found, settings, constant)
    scores, centre = found.scores, float(np.median(found.scores))
    is_noise = doubts.is_mostly_noise(scores, found.stderr, centre, NOISE_SHARE[estimator])
    holds = {
        doubts.CONSTANT: constant,
        doubts.NOTHING_RECOGNISED: _recognised_nothing(found, target.chance),
        doubts.MOSTLY_NOISE: not constant and scores.size > 1 and is_noise,
    }
    return replace(found, doubts=tuple(doubt for doubt in holds if holds[doubt]))


def _recognised_nothing(found: Estimate, chance: float | None) -> bool:
    """If the best mask leaves the target a tenth of its probability, or half and below chance."""
    if chance is None or found.unmasked_loss is None:
        return False
    whole, best = math.exp(-found.unmasked_loss), math.exp(-found.losses.min())
    return best < max(RECOGNISED_SHARE * whole, min(chance, whole / 2))


def _warn_of_the_run(found: Estimate, settings: Settings, constant: bool) -> None:
    losses, accepted = found.losses, found.accepted or 0
    asked = int(quantile_rank(settings.accepted_share, len(losses)))
    tied, excess = int(np.count_nonzero(losses == found.threshold)), accepted - asked
    has_ties = settings.given_threshold is None and min(tied, excess) > 2 + HARMLESS_TIES * asked
    if has_ties and not constant:
        warn(
            f"{tied} losses are tied at the threshold {found.threshold:.4g}, so "
            f"{accepted / len(losses):.0%} of the masks were accepted, not "
            f"{settings.accepted_share:.0%}; a smoother loss or smaller chunks would separate them"
        )
    if settings.accept is not None and accepted < settings.accept:
        warn(
            f"only {accepted} of the {settings.accept} masks asked for were accepted within "
            f"samples={settings.most_draws} draws"
        )
    if found.converged is False:
        warn(
            f"tolerance={settings.tolerance:g} was not reached in {len(losses)} draws: the largest "
            f"standard error is {found.stderr.max():.3g}, from {accepted} accepted masks"
        )
