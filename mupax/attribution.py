"""MuPAX in Captum's convention: built once, called on batches."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.algorithm import explain_masked
from mupax.checks import check_flag
from mupax.errors import InputError, warn
from mupax.explanation import Explanation
from mupax.models.inputs import checked_array
from mupax.models.masking import MaskedModel
from mupax.models.tables import is_frame
from mupax.settings import Settings
from mupax.structures import is_array, parts_of, with_parts


class MuPAX:
    """A reusable explainer. It takes the keywords of `mupax.explain`.

    Its maps are the scores. With `multiply_by_inputs=True` they are the input times the scores,
    as in the paper's chi, which ranks dark evidence last.
    """

    def __init__(self, model: Any, *, multiply_by_inputs: bool = False, **settings: Any) -> None:
        check_flag("multiply_by_inputs", multiply_by_inputs)
        self.model = model
        self.multiply_by_inputs = multiply_by_inputs
        self.settings = Settings(**settings)

    def attribute(
        self, inputs: Any, target: Any = None, additional_forward_args: Any = None
    ) -> Any:
        """A map for each row, shaped like `inputs`: a tensor for a tensor, or else an array.

        Args:
            inputs: A batch, as a tensor, an array or a data frame, or a tuple of one batch.
            target: `None` for the model's own answers, one target for all rows, or one per row.
                Where the output is one column, 0 means that column, as in Captum.
            additional_forward_args: Further inputs of the model, one or a tuple. Each row gets its
                own part of those that are as long as the batch.
        """
        if isinstance(inputs, tuple):
            if len(inputs) != 1:
                raise InputError(
                    f"MuPAX explains one input tensor, got a tuple of {len(inputs)}; pass the "
                    "others as additional_forward_args"
                )
            return (self.attribute(inputs[0], target, additional_forward_args),)
        extra = () if additional_forward_args is None else additional_forward_args
        found = self._explain(
            _rows(inputs), target, extra if isinstance(extra, tuple) else (extra,)
        )
        maps = np.stack(self._maps(found))
        if not isinstance(inputs, Tensor):
            return maps.reshape(np.shape(inputs))
        dtype = inputs.dtype if inputs.is_floating_point() else torch.float32
        return torch.from_numpy(maps).to(inputs.device, dtype).reshape(inputs.shape)

    def __call__(self, model: Any, inputs: Any, targets: Any, **settings: Any) -> Any:
        """Quantus's `explain_func`, which brings the model: some of its metrics alter it."""
        settings.pop("device", None)  # The model's own is used.
        own = vars(self.settings) | {"multiply_by_inputs": self.multiply_by_inputs}
        return MuPAX(model, **own | settings).attribute(inputs, targets)

    def _explain(self, rows: list[Any], target: Any, extra: tuple[Any, ...]) -> list[Explanation]:
        found: list[Explanation] = []
        previous: MaskedModel | None = None
        for row, (x, aim) in enumerate(zip(rows, _one_per_row(target, len(rows)), strict=True)):
            args = (*self.settings.args, *(_part(one, row, len(rows)) for one in extra))
            settings = replace(self.settings, args=args)
            masked = MaskedModel(self.model, x, [aim], settings)
            is_class = masked.targets[0].chance or masked.targets[0].quantity == "log-odds"
            if is_class and masked.reader.columns == 1 and np.ndim(aim) == 0 and aim == 0:
                masked.targets = [masked.reader.target(1)]
            # Shared by the rows, but not by calls, between which the weights may change.
            if previous and not extra and masked.bound.model is previous.bound.model:
                masked.fast_path = previous.fast_path
            found += explain_masked(masked, settings)
            previous = masked
        return found

    def _maps(self, found: list[Explanation]) -> list[np.ndarray]:
        multiply = self.multiply_by_inputs
        if multiply and found[0].kind == "text":
            multiply = False
            warn("token ids are no magnitudes, so the maps are those of multiply_by_inputs=False")
        elif multiply and any(one.input.min() < 0 or one.input.dtype.kind == "i" for one in found):
            warn(
                "the maps are the inputs times the scores, so negative values or integer codes "
                "decide their order; pass multiply_by_inputs=False to rank by importance"
            )
        if multiply:
            return [one.saliency for one in found]
        return [np.broadcast_to(one.grid.expand(one.scores), one.input.shape) for one in found]


def _rows(inputs: Any) -> list[Any]:
    if is_frame(inputs):
        return [inputs.iloc[[row]] for row in range(len(inputs))]
    checked = checked_array(inputs, "inputs")
    return list(inputs if isinstance(inputs, Tensor) else checked)


def _part(argument: Any, row: int, rows: int) -> Any:
    if is_array(argument):
        return argument[row : row + 1] if argument.shape[:1] == (rows,) else argument
    if isinstance(argument, list) and len(argument) == rows > 1 and np.isscalar(argument[0]):
        raise InputError(
            f"additional_forward_args holds a list of {rows} values; make it a tensor or an array "
            "if it has one for each input, and a tuple if all inputs share it"
        )
    parts = {key: _part(part, row, rows) for key, part in parts_of(argument).items()}
    return with_parts(argument, parts)


def _one_per_row(target: Any, rows: int) -> list[Any]:
    if not isinstance(target, list) and getattr(target, "ndim", 0) == 0:
        return [target] * rows
    if len(target) not in (1, rows):
        raise InputError(f"got {len(target)} targets for {rows} inputs; give one, or one for each")
    return list(target) * (rows // len(target))
