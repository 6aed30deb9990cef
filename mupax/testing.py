"""The contract tests for a `Method`, to be called from any test runner.

    def test_my_method():
        mupax.testing.check_method(MyMethod(chunk=(4, 4)), dimensions=2)

The checks run on `planted_problem`, whose regions lie on a grid of side `CHUNK` and whose feature
map is named `LAYER`. A failure is an `AssertionError`.
"""

import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mupax.errors import InputError
from mupax.fast.forward import FastForward
from mupax.isolation import seeded_globals
from mupax.method import Method, Problem

__all__ = ["CHECKS", "CHUNK", "LAYER", "check_method", "planted_problem", "planted_regions"]
CHUNK = 4
LAYER = "features"
# No two sides are equal, so that swapped axes show. No region is central or brighter than the rest.
_SHAPES = {2: (3, 24, 32), 3: (1, 12, 16, 20)}
_REGIONS = {
    2: (np.s_[:8, 4:12], np.s_[16:, 20:28], np.s_[4:12, 24:]),
    3: (np.s_[:8, :8, :8], np.s_[4:, 8:, 12:], np.s_[:8, :8, 12:]),
}


def check_shape(method: Method, dimensions: int) -> None:
    """One finite float32 map per target, with the input's spatial shape."""
    problem = planted_problem(dimensions)
    try:
        maps = method(problem)
    except InputError as error:
        raise AssertionError(str(error)) from error
    _require(
        maps.shape == (len(problem.targets), *problem.spatial_shape)
        and maps.dtype == np.float32
        and bool(np.isfinite(maps).all()),
        method,
        f"must return one finite float32 map per target, but gave {maps.dtype} {maps.shape}",
    )


def check_repeatability(method: Method, dimensions: int) -> None:
    """The same problem gives the same bits, whatever was explained in between."""
    first = method(planted_problem(dimensions)).copy()
    other = planted_problem(dimensions, targets=[2], seed=1)
    method(replace(other, input=other.input.flip(-1)))
    second = method(planted_problem(dimensions))
    _require(np.array_equal(first, second), method, "gave two different maps for one problem")


def check_seed_alone_decides(method: Method, dimensions: int) -> None:
    """Neither the caller's global generators nor the batch size changes a map."""
    with seeded_globals(1):
        first = method(planted_problem(dimensions, batch_size=32))
    with seeded_globals(2):
        second = method(planted_problem(dimensions, batch_size=23))
    _require(_close(first, second), method, "depends on the global generators or the batch size")


def check_target_independence(method: Method, dimensions: int) -> None:
    """A target's map is the same alone and after other targets."""
    alone = method(planted_problem(dimensions, targets=[1]))[0]
    among = method(planted_problem(dimensions, targets=[2, 0, 1]))[2]
    _require(_close(alone, among), method, "gives a map that depends on the other targets")


def check_shared_passes(method: Method, dimensions: int) -> None:
    """If the method declares `shares_passes`, three targets cost no more passes than one."""
    if method.shares_passes:
        one, three = (
            _passes(method, planted_problem(dimensions, targets=targets))
            for targets in ([0], [0, 1, 2])
        )
        _require(three <= one, method, f"took {one} passes for one target and {three} for three")


def check_no_side_effects(method: Method, dimensions: int) -> None:
    """The problem, a model in the midst of training and the global generators stay as they were."""
    problem = planted_problem(dimensions)
    problem.model.train()
    frozen, with_gradient, *_ = problem.model.parameters()
    frozen.requires_grad_(False)
    with_gradient.grad = torch.ones_like(with_gradient)
    with seeded_globals(1):
        before = _state(problem)
        method(problem)
        after = _state(problem)
    changed = [name for name in before if before[name] != after[name]]
    _require(not changed, method, f"changed the {' and the '.join(changed)}")


def check_finds_planted_region(method: Method, dimensions: int) -> None:
    """A position in the target's region outranks one outside it at least nine times in ten."""
    regions = planted_regions(dimensions)
    maps = method(planted_problem(dimensions, targets=range(len(regions))))
    for target, (values, region) in enumerate(zip(maps, regions, strict=True)):
        outside = np.sort(values[~region])
        wins = np.searchsorted(outside, values[region]).mean() / len(outside)
        _require(wins >= 0.9, method, f"ranks class {target}'s region first in {wins:.0%} of pairs")


CHECKS = (
    check_shape,
    check_repeatability,
    check_seed_alone_decides,
    check_target_independence,
    check_shared_passes,
    check_no_side_effects,
    check_finds_planted_region,
)


def check_method(method: Method, dimensions: int, *, control: bool = False) -> None:
    """Run every check in 2 or 3 dimensions. A control need not find the planted regions."""
    for check in CHECKS:
        if not (control and check is check_finds_planted_region):
            check(method, dimensions)


def _require(holds: bool, method: Method, complaint: str) -> None:
    if not holds:
        raise AssertionError(f"{type(method).__name__} {complaint}")


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    """Equal but for rounding, which differs between batch sizes."""
    return np.allclose(first, second, rtol=1e-5, atol=1e-3 * float(np.ptp(first)))


def _passes(method: Method, problem: Problem) -> int:
    rows = [-problem.forward.passes]
    with problem.model.register_forward_pre_hook(lambda _, inputs: rows.append(len(inputs[0]))):
        method(problem)
    return sum(rows) + problem.forward.passes


def _state(problem: Problem) -> dict[str, Any]:
    def contents(tensor: Tensor | None) -> Any:
        return None if tensor is None else (tensor.detach().numpy().tobytes(), tensor.requires_grad)

    model = problem.model
    _, key, *position = np.random.get_state()  # noqa: NPY002
    return {
        "input": contents(problem.input),
        "background": contents(problem.background(100)),
        "targets": list(problem.targets),
        "parameters": [contents(parameter) for parameter in model.parameters()],
        "gradients": [contents(parameter.grad) for parameter in model.parameters()],
        "buffers": [contents(buffer) for buffer in model.buffers()],
        "modes": [module.training for module in model.modules()],
        "hooks": [
            [len(value) for name, value in vars(module).items() if name.endswith("_hooks")]
            for module in model.modules()
        ],
        "autograd mode": torch.is_grad_enabled(),
        "global generators": (
            random.getstate(),
            (list(key), position),
            contents(torch.get_rng_state()),
        ),
    }


def planted_regions(dimensions: int) -> np.ndarray:
    """Where each class finds its evidence: booleans shaped `(classes, *spatial)`."""
    if dimensions not in _SHAPES:
        raise InputError(f"dimensions must be 2 or 3, got {dimensions!r}")
    regions = np.zeros((len(_REGIONS[dimensions]), *_SHAPES[dimensions][1:]), dtype=bool)
    for region, box in zip(regions, _REGIONS[dimensions], strict=True):
        region[box] = True
    return regions


class _PlantedClassifier(nn.Module):
    """A class's logit grows with the brightness of its region."""

    weights: Tensor

    def __init__(self, regions: Tensor) -> None:
        super().__init__()
        classes, flat = len(regions), regions.ndim == 3
        # Every position counts a little, so that different masks never tie.
        self.register_buffer("weights", regions + 0.02 * torch.rand(regions.shape))
        self.features = nn.Sequential(
            (nn.AvgPool2d if flat else nn.AvgPool3d)(2),
            (nn.BatchNorm2d if flat else nn.BatchNorm3d)(classes),
        )
        self.dropout = nn.Dropout()
        self.head = nn.Linear(classes, classes, bias=False)
        self.head.weight.data = 2 * torch.eye(classes) / regions.float().mean()

    def forward(self, batch: Tensor) -> Tensor:
        features = self.features(batch.mean(dim=1, keepdim=True) * self.weights)
        return self.head(self.dropout(features.flatten(2).mean(dim=2)))


def planted_problem(
    dimensions: int, *, targets: Sequence[int] = (0, 1), seed: int = 0, batch_size: int = 32
) -> Problem:
    """A fresh copy of the problem that the checks use. `seed` is the method's alone."""
    regions = torch.from_numpy(planted_regions(dimensions))
    with seeded_globals(0):
        model = _PlantedClassifier(regions).eval()
        x = 0.6 + 0.3 * torch.rand(_SHAPES[dimensions])
        background = 0.5 * torch.rand(8, *x.shape)
    return Problem(
        model=model,
        forward=FastForward(model, x, batch_size=batch_size),
        input=x,
        targets=list(targets),
        loss=lambda logits, target: -logits.log_softmax(dim=1)[:, target],
        score=lambda logits, target: logits[:, target],
        seed=seed,
        background=lambda count: background[:count],
        kind="image" if dimensions == 2 else "volume",
    )
