"""A small network that finds planted markers, and can read two of them together."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

from torch import nn

from mupax.checks import check_count
from mupax.versions import version
from tasks.models.plain import GlobalPool, Stride, small_classifier


@version(1)
def marker_classifier(
    channels: int,
    outputs: int,
    pretrained: bool,
    dimensions: int,
    widths: Sequence[int],
    strides: Sequence[Stride],
    window: int = 1,
    hidden: int = 64,
) -> nn.Module:
    """Convolutions, each channel's best `window`, then the hidden layer that a parity needs.

    A window should be about as large as a marker, in cells of the last layer. A plain maximum
    would read one spot of a marker, and in a mean over the whole input a marker drowns.
    """
    check_count("task.model.window", window)
    check_count("task.model.hidden", hidden)
    plain: Any = small_classifier(channels, outputs, pretrained, dimensions, widths, strides)
    # Filters that start blind to brightness find stripes in a fraction of the steps.
    first = plain.stages[0][0].weight.data
    first -= first.mean(dim=tuple(range(2, first.ndim)), keepdim=True)
    average = nn.AvgPool2d if dimensions == 2 else nn.AvgPool3d
    pool = nn.Sequential(
        average(window, stride=max(1, window // 2), ceil_mode=True), GlobalPool(maximum=True)
    )
    head = nn.Sequential(
        nn.BatchNorm1d(widths[-1]),
        nn.Linear(widths[-1], hidden),
        nn.ReLU(),
        nn.Linear(hidden, outputs),
    )
    return nn.Sequential(OrderedDict(stages=plain.stages, pool=pool, head=head))
