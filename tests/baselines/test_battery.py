"""Each check of `mupax.testing` fails on a method that breaks its rule."""

import itertools

import numpy as np
import pytest
import torch

from mupax import InputError, testing
from mupax.method import Method


class Oracle(Method):
    """Knows the planted regions, and applies `fault(maps, problem)` to the right answer."""

    shares_passes = True

    def __init__(self, fault=lambda maps, problem: maps):
        self.fault = fault

    def attribute(self, problem):
        regions = testing.planted_regions(len(problem.spatial_shape))
        return self.fault(regions[problem.targets].astype(np.float32), problem)


class Unguarded(Oracle):
    """Skips the protection that `Method.__call__` gives."""

    def __call__(self, problem):
        return self.attribute(problem)


def doing(action):
    def fault(maps, problem):
        action(problem)
        return maps

    return fault


def remembering():
    calls = itertools.count()
    return lambda maps, _: maps + next(calls)


def set_gradient(problem):
    problem.model.head.weight.grad = torch.ones(3, 3)


BROKEN = {
    testing.check_shape: [
        Oracle(lambda maps, _: maps[:1]),
        Oracle(lambda maps, _: maps.swapaxes(1, 2)),
        Oracle(lambda maps, _: maps * np.nan),
        Unguarded(lambda maps, _: maps[:, None]),
    ],
    testing.check_repeatability: [
        Oracle(lambda maps, _: maps + np.random.default_rng().random(maps.shape)),
        Oracle(remembering()),
    ],
    testing.check_seed_alone_decides: [
        Oracle(lambda maps, problem: maps * problem.forward.batch_size),
        Unguarded(lambda maps, _: maps + torch.rand(maps.shape).numpy()),
    ],
    testing.check_target_independence: [
        Oracle(lambda maps, _: maps - maps.mean(axis=0)),
        Oracle(lambda maps, _: maps + torch.rand(maps.shape).numpy()),
    ],
    testing.check_shared_passes: [
        Oracle(doing(lambda p: [p.forward(p.input[None]) for _ in p.targets])),
        Oracle(doing(lambda p: [p.model(p.input[None]) for _ in p.targets])),
    ],
    testing.check_finds_planted_region: [
        Oracle(lambda maps, _: -maps),
        Oracle(lambda maps, _: maps * 0),
        Oracle(lambda maps, _: [maps.max(axis=0)] * len(maps)),
        Oracle(lambda maps, problem: [problem.input.mean(dim=0)] * len(maps)),
    ],
}


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_right_method_passes(dimensions):
    testing.check_method(Oracle(), dimensions)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(
    ("check", "method"), [(check, method) for check in BROKEN for method in BROKEN[check]]
)
def test_a_check_catches_its_fault(check, method, dimensions):
    assert check in testing.CHECKS
    with pytest.raises(AssertionError, match=type(method).__name__):
        check(method, dimensions)


@pytest.mark.parametrize(
    ("changed", "kind", "action"),
    [
        ("input", Oracle, lambda p: p.input.mul_(0.5)),
        ("background", Oracle, lambda p: p.background(2).zero_()),
        ("targets", Oracle, lambda p: p.targets.reverse()),
        ("parameters", Oracle, lambda p: p.model.head.weight.data.mul_(2)),
        ("parameters", Oracle, lambda p: p.model.requires_grad_(True)),
        ("hooks", Oracle, lambda p: p.model.features.register_forward_hook(lambda *_: None)),
        ("modes", Unguarded, lambda p: p.model.eval()),
        ("buffers", Unguarded, lambda p: p.model.weights.add_(1)),
        ("gradients", Unguarded, set_gradient),
        ("global generators", Unguarded, lambda _: torch.rand(1)),
        ("global generators", Unguarded, lambda _: np.random.seed(0)),  # noqa: NPY002
        ("autograd mode", Oracle, lambda _: torch.set_grad_enabled(False)),
    ],
)
def test_a_side_effect_is_named(changed, kind, action):
    with torch.enable_grad(), pytest.raises(AssertionError, match=f"changed the {changed}$"):
        testing.check_no_side_effects(kind(doing(action)), 2)


def test_only_a_control_may_miss_the_region():
    blank = Oracle(lambda maps, _: maps * 0)
    testing.check_method(blank, 2, control=True)
    with pytest.raises(AssertionError, match="region"):
        testing.check_method(blank, 2)


def test_other_dimensions_are_refused():
    with pytest.raises(InputError, match="2 or 3"):
        testing.check_method(Oracle(), 4)
