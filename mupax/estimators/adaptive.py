"""The adaptive estimator. It is our own, and does not converge to the paper's chi.

There is no grid to choose. Each mask cuts the input into a few random cells and keeps half of
them, and runs with its opposite. Every mask has other borders, so the map is finer than any of
them. After each round a regression says where the evidence lies, and the next round draws smaller
cells there, from finer atoms.
"""

import numpy as np
import torch
from torch import Tensor

from mupax.errors import InputError
from mupax.estimators import doubts
from mupax.estimators.atoms import Atoms, half_of_the_cells
from mupax.estimators.estimate import Estimate, bounded
from mupax.estimators.posterior import Fit, Regression
from mupax.grid import ChunkGrid
from mupax.models.fills import blurred
from mupax.models.masking import MaskedModel
from mupax.settings import ADAPTIVE_PASSES, Settings

# These were chosen on tuning photos and validation samples, and serve every kind of input.
ROUNDS = 4
# The first mask has few cells, and each later pair this many more, up to the most.
FIRST_CELLS, MORE_CELLS, MOST_CELLS = 8, 0.15, 64
# The share of a round's seeds that goes where the evidence lies.
FOCUS = 0.6
# An atom is halved while it gets more than this share of the seeds: at first, and later.
FIRST_ATOM, LATER_ATOM = 1 / 700, 1 / 150
# How far a difference in look sets an atom from a seed, in widths of a cell.
LOOK_IN_CELLS = 0.5
# Zero becomes the fill if it does the target this many times the harm of a blur and the mean.
LEVEL_EVIDENCE = 5
# The final blur, as a share of each side, which takes out the atoms' edges.
SMOOTHING = 0.01

FEWEST_PASSES, FEWEST_TRUSTED, MOST_PASSES = 4, 32, 8192
# Each round is predicted from those before. Below this correlation, the map is called noise.
LEAST_CORRELATION = 0.25


def planned_passes(masked: MaskedModel, settings: Settings) -> int:
    passes = settings.samples or ADAPTIVE_PASSES
    if not FEWEST_PASSES <= passes <= MOST_PASSES:
        raise InputError(
            f"samples must be from {FEWEST_PASSES} to {MOST_PASSES:,} for the adaptive estimator, "
            f"got {passes:,}; estimator='paper' takes any number"
        )
    return passes - passes % 2


def estimate(masked: MaskedModel, settings: Settings) -> list[Estimate]:
    """All targets share the masks, and so the focus."""
    if not masked.live_chunks.any():
        raise InputError(doubts.NOTHING_TO_MASK)
    passes, targets, fills = planned_passes(masked, settings), len(masked.targets), (*masked.fills,)
    ends = masked.losses(np.repeat([[True], [False]], masked.grid.count, axis=1))
    pairs, random = passes // 2 - 1, np.random.default_rng(settings.seed)
    atoms, _ = Atoms.whole(_on_grid(masked)).halved(np.ones(1), FIRST_ATOM)
    masks, fill_of = np.empty((0, len(atoms)), dtype=bool), np.empty(pairs, dtype=object)
    losses, predicted = np.empty((targets, pairs, 2)), torch.zeros(targets, pairs)
    slopes, focus = torch.zeros(targets, len(atoms)), np.ones(len(atoms))
    for turn in np.array_split(np.arange(pairs), min(ROUNDS, pairs)):
        atoms, parents = atoms.halved(focus * atoms.sizes, LATER_ATOM)
        masks, slopes, focus = masks[:, parents], slopes[:, parents], focus[parents]
        cell_width = _cells(turn[-1]) ** (-1 / atoms.dimensions)
        regression = Regression(atoms, cell_width)

        drawn = _masks(atoms, focus, cell_width, turn, random)
        masks, fill_of[turn] = np.vstack([masks, drawn]), np.resize(fills, len(turn))
        losses[:, turn] = _losses_of_pairs(masked, atoms, drawn, fill_of[turn])
        predicted[:, turn] = _standardised(slopes @ regression.design(drawn).T)
        if fills == ("blur", "mean", "zero"):
            fills = _fills_that_hide(losses[:, turn], ends[0], fill_of[turn])

        used = np.flatnonzero([fill in fills for fill in fill_of])
        contrasts = [_contrasts(one[used], fill_of[used]) for one in losses]
        fits = [regression.fit(masks[used], *each) for each in zip(contrasts, slopes, strict=True)]
        slopes = torch.stack([fit.slopes for fit in fits])
        evidence = torch.stack([regression.evidence(one) for one in slopes]).mean(dim=0)
        focus = 1 - FOCUS + FOCUS * evidence.numpy()

    estimates = []
    for target, fit in enumerate(fits):
        scores, stderr = _maps(regression.with_halo(fit), atoms)
        doubt = _doubt(passes, losses[target, used], predicted[target, used], contrasts[target])
        if doubt == (doubts.CONSTANT,):
            scores, stderr = np.zeros((2, *scores.shape), dtype=np.float32)
        all_losses = np.append(ends[:, target], losses[target])
        estimates.append(Estimate(scores, stderr, all_losses, float(all_losses[0]), fills, doubt))
    return estimates


def _losses_of_pairs(
    masked: MaskedModel, atoms: Atoms, masks: np.ndarray, fill_of: np.ndarray
) -> np.ndarray:
    """Shaped `(targets, pairs, 2)`: under each mask, and under its opposite."""
    losses = np.empty((len(masked.targets), len(masks), 2))
    for fill in dict.fromkeys(fill_of):
        own = masks[fill_of == fill]
        found = masked.losses(np.vstack([own, ~own]), fill, atoms.labels.ravel())
        losses[:, fill_of == fill] = found.reshape(2, len(own), -1).T
    return losses


def _fills_that_hide(losses: np.ndarray, whole: np.ndarray, fill_of: np.ndarray) -> tuple[str, ...]:
    """From how far the first round's masks raised the loss, the fills to go on with.

    A blur and the mean hide shapes of any shade, but leave an area's level as it is. Where that
    level is the evidence, only zero takes it away.
    """
    losses, whole = bounded(np.stack(np.broadcast_arrays(losses, whole[:, None, None])))
    harm = (losses - whole).clip(0).mean(axis=2)
    is_zero = fill_of == "zero"
    if not is_zero.any():
        return ("blur", "mean")
    by_zero, by_others = harm[:, is_zero].mean(axis=1), harm[:, ~is_zero].mean(axis=1)
    return ("zero",) if (by_zero > LEVEL_EVIDENCE * by_others).all() else ("blur", "mean")


def _on_grid(masked: MaskedModel) -> np.ndarray:
    """The input's mean in each chunk, shaped `(channels, *grid)`."""
    x, axis = masked.input.values, masked.layout.channel_axis
    channels = [x] if axis is None else np.split(x, x.shape[axis], axis)
    return np.stack([ChunkGrid(one.shape, masked.grid.chunk).pool(one) for one in channels])


def _cells(pair: int) -> int:
    return 2 * round(min(FIRST_CELLS + MORE_CELLS * pair, MOST_CELLS) / 2)


def _masks(
    atoms: Atoms,
    focus: np.ndarray,
    cell_width: float,
    pairs: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    look_weight = (LOOK_IN_CELLS * cell_width) ** 2
    distances = atoms.place_distances.add(atoms.look_distances, alpha=look_weight).numpy()
    density, counts = focus * atoms.sizes, [min(_cells(pair), len(atoms)) for pair in pairs]
    return np.stack([half_of_the_cells(distances, density, cells, random) for cells in counts])


def _contrasts(losses: np.ndarray, fill_of: np.ndarray) -> Tensor:
    """How much better each mask does than its opposite, on one scale for all fills."""
    kept, opposite = bounded(losses).T
    contrasts = torch.from_numpy(opposite - kept)
    for fill in np.unique(fill_of):
        contrasts[fill_of == fill] = _standardised(contrasts[fill_of == fill])
    return contrasts.float()


def _standardised(values: Tensor) -> Tensor:
    """With a mean square of 1 along the last axis, unless they are all 0."""
    return (values / values.square().mean(dim=-1, keepdim=True).sqrt()).nan_to_num(0)


def _maps(fit: Fit, atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """The scores and their standard errors, which are the jackknife's."""
    per_atom = torch.stack([fit.slopes, fit.influences.norm(dim=1)]).numpy()
    axes = [axis for axis, length in enumerate(atoms.labels.shape, start=1) if length > 1]
    scores, stderr = blurred(per_atom[:, atoms.labels], axes, SMOOTHING).astype(np.float32)
    return scores, stderr.clip(0)


def _doubt(
    passes: int, losses: np.ndarray, predicted: Tensor, contrasts: Tensor
) -> tuple[str, ...]:
    if passes < FEWEST_TRUSTED:
        return (doubts.TOO_FEW_MASKS,)
    if doubts.is_constant(losses.ravel()):
        return (doubts.CONSTANT,)
    later = predicted != 0
    correlation = torch.cosine_similarity(predicted[later], contrasts[later], dim=0)
    is_luck = correlation * later.sum().sqrt() < doubts.STANDS_OUT
    return (doubts.MOSTLY_NOISE,) if is_luck or correlation < LEAST_CORRELATION else ()
