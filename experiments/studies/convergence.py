"""Is MuPAX's map repeatable, and how fast does it near its exact limit?

The limit is known on an input that is cut coarsely enough to try every mask.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from experiments.analysis.blocks import Block
from experiments.analysis.cells import Row, interval, number, text
from experiments.analysis.charts import BARS, Chart, draw_line, new_figure, plain_log_ticks
from experiments.analysis.statistics import count, mean
from experiments.analysis.table import TableSpec, listed
from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.evaluation.trial import Measure, Trial
from experiments.store.runs import Record, Records
from experiments.studies.study import Study, job_of, some_job, with_data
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


def jobs(plan: Planner) -> Iterator[Job]:
    for task in with_data(plan, plan.names("task")):
        for method in some_job(plan, task).fair.convergence:
            if method in plan.names("method"):
                yield job_of(plan, "convergence", task, method)


def measures(trial: Trial) -> list[Measure]:
    if trial.position >= trial.job.fair.enumerated:
        return []
    method = trial.explainer.method
    has_a_limit = isinstance(method, MuPAXMethod) and not method.is_adaptive
    return [Measure(repeatability), *([Measure(enumerated)] if has_a_limit else [])]


@version(2)
def repeatability(trial: Trial) -> Records:
    """How far the map moves, as a share of its range, under the same seed and under another."""
    explainer, span = trial.explainer, np.ptp(trial.map) or 1
    again = {
        "same_seed": explainer.compute(trial.sample, [trial.target]),
        "other_seed": explainer.reseeded().maps(trial.sample, [trial.target]),
    }
    moves = {name: np.abs(maps.values[0] - trial.map).max() / span for name, maps in again.items()}
    return {"repeat": [{name: float(move) for name, move in moves.items()}]}


@version(2)
def enumerated(trial: Trial) -> Records:
    """MuPAX's error against its exact limit, from the model's loss under every mask."""
    trained, spatial = trial.trained, trial.x.shape[1:]
    method = cast(MuPAXMethod, trial.explainer.method)
    own = Settings(**method.settings, loss=trained.objective.loss)
    cuts = cuts_of(spatial)
    on_chunks = replace(own, regions=_labels(spatial, cuts), channel_axis=0)
    model = MaskedModel(trained.forward, trial.x, [trial.target], on_chunks)
    (losses,) = model.losses(every_mask(model.grid.count)).T
    seed = seed_from(trial.job.seed, trial.sample.id, "enumerated")
    about = {"part": trial.part, "against": "exact limit"}
    return {"convergence": [about | record for record in errors(losses, cuts, own, seed)]}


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
            gaps = np.stack([_scores(losses, cuts, settings, masks, s) for s in seeds]) - limit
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


def rows(block: Block) -> Iterator[Row]:
    for run in block.runs:
        records = run.table("convergence")
        for (against, masks), own in records.groupby(["against", "masks"]) if len(records) else ():
            yield {
                **block.about(run),
                **{"against": against, "masks": masks, "n": count(own)},
                **mean(own, "error").columns("error"),
                **own.filter(["bias", "bias_floor", "spread"]).mean(),
            }


def repeat_rows(block: Block) -> Iterator[Row]:
    for run in block.runs:
        if len(records := run.table("repeat")):
            yield {**block.about(run), "n": count(records), **records.filter(_REPEATS).max()}


def chart(block: Block, frame: pd.DataFrame) -> Iterator[Chart]:
    frame = frame[frame["error"] > 0]
    if frame.empty:
        return
    figure = new_figure("Convergence", block.caption, 3.0)
    axes = figure.subplots()
    for (label, against), own in frame.groupby(["label", "against"]):
        draw_line(axes, own["masks"], own, "error", marker="o", label=f"{label}, against {against}")
    level = np.exp(np.log(own["error"] * own["masks"] ** 0.5).mean())
    axes.plot(own["masks"], level / own["masks"] ** 0.5, "k:", label="Slope -1/2")
    axes.set(xscale="log", yscale="log", xlabel="Masks drawn", ylabel="Error of a score (RMS)")
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)
    axes.legend()
    yield Chart(f"convergence_{block.slug}", f"The error of a map, by its masks. {BARS}", figure)


_REPEATS = ["same_seed", "other_seed"]
_FIRST = {"Method": text("label"), "n": text("n")}
_ERRORS = {
    "Against": text("against"),
    "Masks": text("masks"),
    "Error": interval("error", 4),
    "Bias": number("bias", 4),
    "Floor": number("bias_floor", 4),
    "Spread": number("spread", 4),
}
CONVERGENCE = TableSpec(
    "convergence",
    "Convergence",
    rows,
    [listed(_FIRST | _ERRORS)],
    charts=chart,
    notes=[
        "For the exact limit, an input is cut into 12 chunks and the model is run on all 4,096 "
        "masks. Error is one run's distance from it, as an RMS over the chunks. Bias is the "
        "distance of the mean of several seeds; with no bias at all, noise would leave that at the "
        "floor. Spread is the limit's own SD over the chunks."
    ],
    commands=["convergence"],
)
REPEATABILITY = TableSpec(
    "repeatability",
    "The largest change of a map, as a share of its range",
    repeat_rows,
    [listed(_FIRST | {"Same seed": number("same_seed", 6), "Another seed": number("other_seed")})],
    notes=(),
    commands=["convergence"],
)

STUDY = Study("convergence", measures, [CONVERGENCE, REPEATABILITY], jobs, commands=["fair"])
