"""`explain`: from a model and an input, through an estimator, to an `Explanation`."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from types import ModuleType
from typing import Any

import numpy as np
import torch

from mupax.errors import InputError
from mupax.estimators import adaptive, doubts, effects, rejection
from mupax.estimators.estimate import Estimate
from mupax.explanation import Explanation
from mupax.grid import Chunk, RegionGrid
from mupax.isolation import seeded_globals
from mupax.losses import Loss
from mupax.models.masking import MaskedModel
from mupax.models.targets import Target
from mupax.progress import progress_bar
from mupax.settings import Selector, Settings
from mupax.structures import as_array


def explain(
    model: Any,
    x: Any,
    target: Any = None,
    loss: str | Loss | None = None,
    chunk: Chunk | str | None = None,
    samples: int | None = None,
    quantile: float | None = None,
    threshold: float | str | None = None,
    fill: Any = None,
    seed: int = 0,
    batch_size: int | None = None,
    precision: str = "fp32",
    estimator: str | None = None,
    *,
    accept: int | None = None,
    pilot: int = 200,
    sampler: str | None = None,
    keep_probability: float | None = None,
    tolerance: float | None = None,
    compile: bool = False,
    regions: Any = None,
    names: Sequence[str] | None = None,
    kind: str | None = None,
    channel_axis: int | str | None = "auto",
    output: Selector = None,
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
    tokenizer: Any = None,
    progress: bool | None = None,
) -> Explanation:
    """Explain a model's output on one input. Only a table's row needs a setting, its `fill`.

    Args:
        model: A `torch.nn.Module`, which gets tensors, or any function of a batch, which gets
            the kind of `x`. A `FastForward` brings its own precision and batch size.
        x: One input without a batch axis: a tensor or an array of any dimension, a PIL image,
            a pandas row, a string, or what a Transformers tokenizer or processor returns.
        target: Which output to explain: a class's label if the model has labels, and otherwise an
            index. For a model that writes text, some of that text. With a `loss`, what that
            compares outputs with. `None` takes the model's own answer.
        loss: If given, a part scores high if it lowers this loss: "cross_entropy" (for logits),
            "binary_cross_entropy" (for independent logits), "log_loss" (for probabilities), "mse",
            "mae", "dice", or a function `loss(outputs, target)` that gives one number per row.
        samples: The number of masks, each of which costs a pass through the model. By default
            256, or four for each of many words or columns; for the paper's estimator, 2,000.
        fill: What masked positions hold: a number, "blur", "mean", an array that broadcasts to
            `x`, or for a row, another row or a whole table. By default a blur and the mean take
            turns, words become the mask token, and all else becomes zero.
        seed: Decides the masks.
        estimator: "adaptive" (ours, and the default), "paper", or "regression", which has the
            paper's limit and learns from the rejected masks too.
        regions: An integer label for each position, such as superpixels or an atlas. Scores come
            in the labels' order. Negative labels are never masked.
        names: One for each score, for the picture.
        kind: What `x` is; see `Explanation.kind`. By default it is guessed.
        channel_axis: The axis of colours, which is masked as one, or `None`. By default guessed.
        output: A key, an index or a function that picks from the model's output. Logits are found
            unasked.
        args: Further inputs of the model, held fixed. Those whose first axis has length 1 are
            repeated along the batch.
        kwargs: The same, by keyword.
        tokenizer: For text, if it does not lie beside the Transformers model's own files.
        batch_size: Masks per call of the model; by default it suits the model and device.
        precision: "fp32" or "bf16".
        compile: Use `torch.compile`, which pays only on long runs.
        progress: Whether to show a bar. By default a long run does, in a terminal or notebook.

    Each of these asks for the paper's estimator, whose loss is by default the cross-entropy:
        chunk: Sizes for the trailing axes, other than colour, or "auto" for a grid that suits `x`.
            Leading axes and `None` entries stay whole. By default (8, 8), or words, or columns.
        quantile: The share of masks to accept, which sets the threshold W; by default 0.2. Given
            alone for words, columns, regions or a small array, it is passed over.
        threshold: W itself, instead of `quantile`. With "pilot", W is fixed first, as in the
            paper: it is the `quantile` of `pilot` further masks.
        accept: Stop at this many accepted masks, as in the theorem; `samples` is then a cap.
            Without `threshold`, W is fixed first, as the `quantile` of `pilot` further masks.
        sampler: "stratified" (the default), "iid", "antithetic" (the default for regression) or
            "fraction"; see `mupax.estimators.sampling.MaskStream`.
        keep_probability: The chance that a mask keeps a chunk; by default 0.5.
        tolerance: Stop once no chunk's `stderr` is above this. `converged` says whether it did.
    """
    given = locals()
    keywords = {field.name: given[field.name] for field in fields(Settings)}
    return explain_targets(model, x, [target], **keywords)[0]


def explain_targets(
    model: Any, x: Any, targets: Sequence[Any], **settings: Any
) -> list[Explanation]:
    """`explain` for several targets, at the cost in forward passes of one.

    The adaptive estimator then divides its focus among them.
    """
    if isinstance(targets, str) or not hasattr(targets, "__len__") or len(targets) == 0:
        raise InputError(f"targets must be a list of at least one target, got {targets!r}")
    checked = Settings(**settings)
    return explain_masked(MaskedModel(model, x, targets, checked), checked)


def explain_masked(masked: MaskedModel, settings: Settings) -> list[Explanation]:
    if masked.layout.estimator != "adaptive":
        estimator: ModuleType = rejection
    else:
        estimator = effects if masked.layout.has_named_parts else adaptive
    bar = progress_bar(estimator.planned_passes(masked, settings), settings.progress)
    with torch.no_grad(), seeded_globals(int(settings.seed)), bar as masked.advance:
        estimates = estimator.estimate(masked, settings)
    doubts.warn_of(doubt for estimate in estimates for doubt in estimate.doubts)
    return [
        _explanation(masked, target, estimate, int(settings.seed))
        for target, estimate in zip(masked.targets, estimates, strict=True)
    ]


def _explanation(masked: MaskedModel, target: Target, estimate: Estimate, seed: int) -> Explanation:
    layout, grid = masked.layout, masked.grid
    return Explanation(
        **vars(estimate),
        input=masked.input.values,
        chunk=grid.chunk,
        regions=grid.regions if isinstance(grid, RegionGrid) else None,
        target=_storable(target.value),
        target_name=target.name,
        quantity=target.quantity,
        seed=seed,
        estimator=layout.estimator,
        has_named_parts=layout.has_named_parts,
        names=layout.names,
        values=masked.input.cells,
        kind=layout.kind,
        channel_axis=layout.channel_axis,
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
