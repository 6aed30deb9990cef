"""Any model and input as a `Problem`'s network, for the methods that are not MuPAX."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mupax.errors import InputError
from mupax.fast.memory import LARGEST_BATCH, Batches
from mupax.models.masking import MaskedModel


class Network(nn.Module):
    """From floats shaped `(batch, channels, *spatial)` to the model's outputs.

    Words and columns come as one channel with a switch for each. All else is differentiable where
    the model is.

    Attributes:
        example: The input in that form.
    """

    def __init__(self, masked: MaskedModel) -> None:
        super().__init__()
        self.training = False  # The model keeps its own mode.
        self.bound, (self._target,) = masked.bound, masked.targets
        self._axis, x = masked.layout.channel_axis, masked.input.tensor
        self._masked = masked.masked if masked.layout.kind in ("text", "table") else None
        if self._masked:
            x, self._axis = torch.ones(masked.grid.count), None
        x = x[None] if self._axis is None else x.movedim(self._axis, 0)
        self.example = x.float().contiguous().to(masked.device)
        self._batches = Batches(LARGEST_BATCH if self.bound.takes_batches else 1)
        self._origin, self._unit = 0.0, 1.0
        self.set_scale(masked.reader.probed)

    def set_scale(self, outputs: Any) -> None:
        """An output has units, and a confidence has none: the spread of these converts them.

        The last is for the whole input.
        """
        if self._target.quantity == "output":
            probed = self._target.loss(outputs).cpu().numpy()
            self._origin, self._unit = float(probed[-1]), float(np.ptp(probed)) or 1.0

    def forward(self, batch: Tensor) -> Any:
        x = batch[:, 0] if self._axis is None else batch.movedim(1, self._axis + 1).contiguous()
        if self._masked:
            x = self._masked(x > 0.5)
        elif not self.bound.dtype.is_floating_point:
            x = x.round()
        # Copies, as the model may work in place.
        pieces = self._batches.run(lambda rows: self.bound(rows.to(self.bound.dtype, copy=True)), x)
        outputs = torch.cat(pieces)
        if batch.requires_grad and torch.is_grad_enabled() and not outputs.requires_grad:
            raise InputError(
                "this method needs gradients, and so a torch.nn.Module as the model, which takes "
                "floats and does not switch them off"
            )
        outputs = outputs if outputs.dtype == torch.float64 and batch.is_cpu else outputs.float()
        return outputs.to(batch.device)

    def loss(self, outputs: Tensor, _target: Any) -> Tensor:
        """Non-negative. For a class or a span, `exp(-loss)` is its probability."""
        loss = self._target.loss(outputs)
        if self._target.quantity in ("loss", "log-likelihood"):
            return loss
        return nn.functional.softplus((loss - self._origin) / self._unit)

    def score(self, outputs: Tensor, _target: Any) -> Tensor:
        """The class's logit, as gradient methods are used to, or else the explained number."""
        if self._target.column is not None:
            return outputs.reshape(len(outputs), -1)[:, self._target.column]
        return -self._target.loss(outputs)
