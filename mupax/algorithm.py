"""MuPAX from end to end: draw masks, find the threshold, reject, average."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from mupax.chi import chi, quantile_rank, quantile_threshold, standard_error
from mupax.draws import Drawer, Draws
from mupax.errors import InputError, NoMaskAcceptedError, warn
from mupax.explanation import Explanation
from mupax.grid import Chunk
from mupax.isolation import seeded_globals
from mupax.losses import Loss, own_target, resolve_loss
from mupax.masked_model import MaskedModel, as_array
from mupax.sampling import MaskStream
from mupax.settings import Settings

# Repeated masks always tie, so ties are worth a warning only when they add this share of masks.
HARMLESS_TIES = 0.05


def explain(
    model: Any,
    x: Any,
    target: Any = None,
    loss: str | Loss | None = None,
    chunk: Chunk = (8, 8),
    samples: int = 2000,
    quantile: float = 0.2,
    threshold: float | None = None,
    fill: Any = 0.0,
    seed: int = 0,
    batch_size: int | None = None,
    precision: str = "fp32",
    estimator: str = "paper",
    *,
    accept: int | None = None,
    pilot: int = 200,
    sampler: str = "stratified",
    keep_probability: float = 0.5,
) -> Explanation:
    """Explain a model's output on one input.

    Args:
        model: A `torch.nn.Module`, which gets tensors, or any function of a batch, which gets
            the kind of `x`. A `FastForward` brings its own precision and batch size.
        x: One input without a batch axis: a tensor or an array of any dimension.
        target: What the loss compares outputs with. `None` takes the model's own answer on `x`:
            its class for the class losses, and otherwise its output.
        loss: "cross_entropy" (for logits; the default), "log_loss" (for probabilities), "mse",
            "mae", or a function `loss(outputs, target)` giving one non-negative number per row.
        chunk: Sizes for the trailing axes. Leading axes and `None` entries stay whole.
        samples: The number of masks to draw; with `accept`, the most to draw.
        quantile: The share of masks to accept, which sets the threshold W.
        threshold: W itself, instead of `quantile`.
        fill: The value of masked positions: a number, or an array that broadcasts to `x`.
        seed: Decides the masks, and nothing else does.
        batch_size: Masks per call of the model; by default it suits the model and device.
        precision: "fp32" or "bf16".
        estimator: "paper".
        accept: Stop at this many accepted masks, as in the theorem. Without `threshold`, W is
            fixed first, as the `quantile` of `pilot` further masks.
        pilot: See `accept`.
        sampler: "stratified", "iid" or "fraction"; see `mupax.sampling.MaskStream`.
        keep_probability: The chance that a mask keeps a chunk.
    """
    settings = Settings(
        loss=loss,
        chunk=chunk,
        samples=samples,
        quantile=quantile,
        threshold=threshold,
        fill=fill,
        seed=seed,
        batch_size=batch_size,
        precision=precision,
        estimator=estimator,
        accept=accept,
        pilot=pilot,
        sampler=sampler,
        keep_probability=keep_probability,
    )
    return explain_with(model, x, [target], settings)[0]


def explain_targets(
    model: Any, x: Any, targets: Sequence[Any], **settings: Any
) -> list[Explanation]:
    """`explain` for several targets, at the cost in forward passes of one."""
    if not hasattr(targets, "__len__") or len(targets) == 0:
        raise InputError(f"targets must be a list of at least one target, got {targets!r}")
    return explain_with(model, x, targets, Settings(**settings))


def explain_with(
    model: Any, x: Any, targets: Sequence[Any], settings: Settings
) -> list[Explanation]:
    loss = resolve_loss(settings.loss)
    main_seed, pilot_seed, bootstrap_seed = np.random.SeedSequence(settings.seed).spawn(3)
    with torch.no_grad(), seeded_globals(int(settings.seed)):
        masked = MaskedModel(model, x, settings)
        targets = [own_target(masked.unmasked(), loss) if one is None else one for one in targets]

        def drawer(seed: np.random.SeedSequence) -> Drawer:
            stream = MaskStream(
                masked.grid.count, settings.sampler, settings.keep_probability, seed
            )
            return Drawer(masked, stream, loss, targets)

        fixed = [settings.threshold] * len(targets)
        if settings.accept is None:
            all_draws = drawer(main_seed).draw_up_to(settings.samples)
        else:
            if settings.threshold is None:
                pilots = drawer(pilot_seed).draw_up_to(settings.pilot)
                fixed = [quantile_threshold(one.losses, settings.quantile) for one in pilots]
            all_draws = _first_accepted(drawer(main_seed), fixed, settings.accept, settings.samples)
    return [
        _estimate(masked, target, draws, threshold, settings, bootstrap_seed)
        for target, draws, threshold in zip(targets, all_draws, fixed, strict=True)
    ]


def _first_accepted(drawer: Drawer, thresholds: Sequence[Any], count: int, cap: int) -> list[Draws]:
    """For each target, the draws up to and including its `count`-th accepted mask."""
    limits = np.array(thresholds, dtype=float)[:, None]
    accepted = np.zeros(len(limits), dtype=int)
    while accepted.min() < count and drawer.count < cap:
        accepted += (drawer.draw_batch(cap) <= limits).sum(axis=1)
    return [
        draws.first(int(np.searchsorted(np.cumsum(draws.losses <= limit), count)) + 1)
        for draws, limit in zip(drawer.draw_up_to(drawer.count), limits, strict=True)
    ]


def _estimate(
    masked: MaskedModel,
    target: Any,
    draws: Draws,
    fixed_threshold: float | None,
    settings: Settings,
    seed: np.random.SeedSequence,
) -> Explanation:
    if fixed_threshold is None:
        quantile, threshold = settings.quantile, quantile_threshold(draws.losses, settings.quantile)
    else:
        quantile, threshold = None, float(fixed_threshold)
    accepted = int(np.count_nonzero(draws.losses <= threshold))
    if accepted == 0:
        raise NoMaskAcceptedError(
            f"no mask was accepted: the lowest of {len(draws)} losses is {draws.losses.min():.4g}, "
            f"above the threshold {threshold:.4g}; raise threshold or samples, or use quantile"
        )
    _warn_of_doubts(draws.losses, threshold, accepted, settings)
    estimate, shape = chi(draws, threshold), masked.grid.shape
    return Explanation(
        input=masked.input,
        chunk=masked.grid.chunk,
        scores=estimate.scores.reshape(shape),
        stderr=standard_error(draws, threshold, quantile, seed).reshape(shape),
        retention=estimate.retention.reshape(shape),
        goodness=estimate.goodness.reshape(shape),
        threshold=threshold,
        accepted=accepted,
        losses=draws.losses,
        target=_storable(target),
        seed=int(settings.seed),
        estimator=settings.estimator,
    )


def _warn_of_doubts(
    losses: np.ndarray, threshold: float, accepted: int, settings: Settings
) -> None:
    asked = int(quantile_rank(settings.quantile, len(losses)))
    tied = int(np.count_nonzero(losses == threshold))
    if len(losses) > 1 and losses.min() == losses.max():
        warn(f"the loss is constant, {losses[0]:.4g} for every mask, so the map says nothing")
    elif settings.threshold is None and min(tied, accepted - asked) > 2 + HARMLESS_TIES * asked:
        warn(
            f"{tied} losses are tied at the threshold {threshold:.4g}, so "
            f"{accepted / len(losses):.0%} of the masks were accepted, not "
            f"{settings.quantile:.0%}; a smoother loss or smaller chunks would separate them"
        )
    if settings.accept is not None and accepted < settings.accept:
        warn(
            f"only {accepted} of the {settings.accept} masks asked for were accepted within "
            f"samples={settings.samples} draws"
        )


def _storable(target: Any) -> Any:
    """A target as a number or an array; None for anything that could not be saved as one."""
    try:
        array = np.array(as_array(target))
    except (TypeError, ValueError, RuntimeError):
        return None
    if array.dtype.kind not in "biuf":
        return None
    return array.item() if array.ndim == 0 else array
