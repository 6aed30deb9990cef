"""Every method of conf/method on a simulated GPU: the CPU's maps, and no wait for each batch."""

import numpy as np
import pytest
import torch

from baselines.rise import confidence_gain
from tests.baselines import configured
from tests.devices.problems import planted_on
from tests.devices.simulation import simulated

FEW = {"samples": 120, "steps": 8}
# The others leave their batches to Captum, shap or grad-cam, which wait inside.
BLACK_BOX = [name for name in configured.NAMES if not configured.build(name).needs_gradients]
# These need each round's answers before they can choose the next.
IN_ROUNDS = {"mupax_adaptive": 48, "partition_shap": 64, "shap_bpt": 32}


def small(name, dimensions=2):
    settings = configured.load(name, dimensions)
    few = {key: count for key, count in FEW.items() if settings.get(key)}
    return configured.build(name, dimensions, **few)


def on_gpu(method, kind, dimensions=2, batch_size=32):
    with simulated(kind) as gpu:
        problem = planted_on(gpu.device, dimensions, batch_size)
        gpu.waits.clear()
        maps = method(problem)
    assert not gpu.faults
    return maps, gpu.waits


@pytest.mark.parametrize(
    ("name", "kind", "dimensions"),
    [
        (name, kind, dimensions)
        for kind, dimensions in [("cuda", 3), ("mps", 2)]
        for name in configured.serving(dimensions)
    ],
)
def test_the_maps_are_the_cpus(name, kind, dimensions):
    method = small(name, dimensions)
    expected = method(planted_on("cpu", dimensions))
    maps, _ = on_gpu(method, kind, dimensions)
    np.testing.assert_allclose(maps, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("kind", ["cuda", "mps"])
@pytest.mark.parametrize("name", BLACK_BOX)
def test_more_batches_bring_a_black_box_method_no_more_waits(name, kind):
    method = small(name)
    few, many = (on_gpu(method, kind, batch_size=size)[1] for size in (128, 16))
    assert many == few and many.total() <= IN_ROUNDS.get(name, 12)


def test_on_mps_rise_subtracts_confidences_as_double_precision_would():
    values = torch.tensor([0, 1e-12, 3e-12, 1e-7, 0.5, 0.5001, 30, 200, torch.inf])
    loss, reference = torch.meshgrid(values, values, indexing="ij")
    exact = torch.exp(-loss.double()) - torch.exp(-reference.double())
    with simulated("mps"):
        found = confidence_gain(loss.to("mps"), reference.to("mps")).cpu()
    torch.testing.assert_close(found, exact.float(), rtol=1e-4, atol=0)


def test_shap_waits_for_batches_and_not_for_samples():
    _, waits = on_gpu(configured.build("shap", samples=200), "cuda")
    targets = len(planted_on("cpu").targets)
    assert waits.total() <= 20 * targets
