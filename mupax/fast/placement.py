"""Where a module wants its input, and as what."""

import itertools

import torch
from torch import Tensor, nn


def device_for(model: nn.Module, own: torch.device) -> torch.device:
    """That of its weights. A module that has none leaves the input where it is."""
    weight = _first_weight(model)
    return own if weight is None else weight.device


def dtypes_for(model: nn.Module, own: torch.dtype, own_first: bool) -> list[torch.dtype]:
    """The dtypes to try, the likeliest first. Integers always get the first try as they are."""
    weight = _first_weight(model)
    floats = [torch.float32] if weight is None else [weight.dtype, torch.float32]
    if not own.is_floating_point:
        order = [own, *[torch.int64] * has_embedding(model), *floats]
    else:
        order = [own, *floats] if own_first or weight is None else [*floats, own]
    return list(dict.fromkeys(order))


def has_embedding(model: nn.Module) -> bool:
    return any(
        isinstance(module, nn.Embedding | nn.EmbeddingBag)
        or getattr(module, "original_name", "") in ("Embedding", "EmbeddingBag")  # TorchScript.
        for module in model.modules()
    )


def _first_weight(model: nn.Module) -> Tensor | None:
    """One on the meta device counts only if all parameters are there: it may be a placeholder."""
    real = (t for t in itertools.chain(model.parameters(), model.buffers()) if not t.is_meta)
    return next(filter(torch.is_floating_point, itertools.chain(real, model.parameters())), None)
