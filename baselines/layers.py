"""A model's layer by name, or Grad-CAM's for a model whose owner names none.

That is the last stage of a ResNet or ConvNeXt, Swin's final normalisation, and the last block of a
ViT that averages its patches. Finding it costs one more pass forwards and back.
"""

import difflib
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from skimage.transform import resize
from torch import Tensor, nn

from baselines.layouts import Grid, Layout, LayoutReader, features_of, token_count
from mupax.errors import InputError
from mupax.fast.tracing import watching

LAYOUT_ADVICE = (
    "set method.grid=[ROWS,COLUMNS] for tokens, or method.layout=channels_first or channels_last"
)


def find_layer(model: nn.Module, name: str) -> nn.Module:
    """The submodule with a dotted name, from which the names of wrappers may be left out."""
    layers = {key: layer for key, layer in model.named_modules(remove_duplicate=False) if key}
    endings = [key for key in layers if f".{key}".endswith(f".{name}")]
    depth = min((key.count(".") for key in endings), default=0)
    outermost = [key for key in endings if key.count(".") == depth]
    if len(outermost) != 1:
        nearest = outermost[-5:] or difflib.get_close_matches(name, layers, n=5, cutoff=0)
        raise InputError(
            f"the model has no layer {name!r}; the nearest names are: {', '.join(nearest)}"
        )
    return layers[outermost[0]]


def enlarged(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Bring a layer's map to the input's spatial shape: linearly, with cells centred on cells."""
    if coarse.ndim != len(shape):
        raise InputError(
            f"a map of shape {coarse.shape} cannot be enlarged to the input's {shape}; "
            "name a layer that gives a feature map"
        )
    if coarse.shape == shape:
        return coarse
    return resize(coarse, shape, order=1, mode="edge", anti_aliasing=False)


@dataclass
class _Output:
    """A layer's output that has positions, and what was known when it was made."""

    module: nn.Module
    shape: torch.Size
    is_tokens: bool
    layouts: list[Layout]
    grids: list[Grid]
    gradient: Tensor | None = None

    def keep_gradient(self, gradient: Tensor) -> None:
        self.gradient = gradient


def last_layer(reader: LayoutReader) -> tuple[str, Layout]:
    """The last layer whose positions affect the output, and how to read it.

    A network that reads only its class token leaves the patches without a gradient after its last
    attention. There, the choice is the normalisation that feeds that attention.
    """
    names = {module: name for name, module in reader.model.named_modules() if name}
    outputs, runs = _traced(reader)
    usable: dict[int, Layout] = {}
    unreadable, reads_class_token = [], False
    for index, output in enumerate(outputs):
        # Keys and values are tokens too, but each carries only a part of the effect.
        is_projection = output.is_tokens and isinstance(output.module, nn.Linear)
        if (layout := _layout(reader, output)) is None:
            unreadable.append(index)
        elif output.gradient is None:
            continue
        elif not layout.channels_first(output.gradient).any():
            reads_class_token |= bool(output.gradient.any())
        elif runs[output.module] == 1 and output.module in names and not is_projection:
            usable[index] = layout
    if not usable:
        advice = f", or {LAYOUT_ADVICE}" if unreadable else ""
        raise InputError(
            "the model has no layer with a feature map that affects its output (the layers of an "
            f"exported or scripted model cannot be reached); choose another method{advice}"
        )
    norms = [index for index in usable if _is_norm_of_tokens(outputs[index])]
    last = max(norms if reads_class_token and norms else usable)
    name = names[outputs[last].module]
    weighted = [n for n, output in enumerate(outputs) if [*output.module.parameters(False)]]
    passed_over = sum(n > last and n in unreadable for n in weighted)
    if passed_over >= max(1, sum(n <= last for n in weighted)):
        raise InputError(
            f"cannot tell where the layers after {name!r} keep their positions, and they are most "
            f"of the model; name a layer with method.layer, or {LAYOUT_ADVICE}"
        )
    return name, usable[last]


def _traced(reader: LayoutReader) -> tuple[list[_Output], Counter[nn.Module]]:
    """One pass forwards and back: the outputs with positions, and how often each module ran."""
    outputs: list[_Output] = []
    runs: Counter[nn.Module] = Counter()

    def keep(module: nn.Module, _inputs: Any, output: Any) -> None:
        runs[module] += 1
        tensor = features_of(output)
        if tensor is not None and tensor.requires_grad and sum(n > 1 for n in tensor.shape) > 1:
            layouts, grids = reader.by_shape(module, tensor), reader.grids()
            outputs.append(_Output(module, tensor.shape, token_count(tensor) > 1, layouts, grids))
            tensor.register_hook(outputs[-1].keep_gradient)

    x = reader.x.detach().clone()[None].requires_grad_()
    with reader.following(), watching(reader.model, keep):
        answer = reader.model(x.clone())
    if answer.requires_grad:
        # Not a target's score, so that all targets share the layer; uneven, since the sum of
        # probabilities has no gradient.
        weights = torch.linspace(1, 2, answer.numel()).to(answer).reshape(answer.shape)
        torch.autograd.grad(answer, x, weights, allow_unused=True)
    # A segmentation or heatmap is the answer itself, and holds no features.
    return [output for output in outputs if output.shape != answer.shape] or outputs, runs


def _layout(reader: LayoutReader, output: _Output) -> Layout | None:
    is_given = reader.layout != "auto"
    layouts = [
        layout
        for layout in output.layouts
        if math.prod(layout.grid) > 1
        and (is_given or layout.kind == "tokens" or layout.grid in output.grids)
    ]
    if len(layouts) == 1:
        return layouts[0]
    if layouts or output.is_tokens:
        return reader.by_probe(output.module, layouts, output.grids)
    return None


def _is_norm_of_tokens(output: _Output) -> bool:
    return output.is_tokens and "norm" in type(output.module).__name__.lower()
