"""`mupax.explain` on a simulated GPU gives what it gives on the CPU, and seldom waits."""

import copy

import numpy as np
import pytest
import torch
from torch import nn

import mupax
from mupax.isolation import seeded_globals
from tests.devices.simulation import simulated

pytestmark = pytest.mark.filterwarnings("ignore:The map is mostly noise")

with seeded_globals(0):
    BODY = nn.Sequential(
        nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), nn.ReLU(), nn.Flatten(), nn.Linear(400, 3)
    ).eval()
    BAG = nn.EmbeddingBag(50, 3)
    X = torch.rand(3, 12, 12)
GRID = {"chunk": (2, 2)}
CASES = {
    "logits": (BODY, X, GRID),
    "float64 from NumPy": (BODY, X.double().numpy(), GRID),
    "probabilities": (nn.Sequential(BODY, nn.Softmax(dim=1)), X, GRID),
    "labels": (BODY, X, GRID | {"loss": "binary_cross_entropy", "target": [1, 0, 1]}),
    "numbers": (BODY, X, GRID | {"loss": "mse", "target": np.array([0.1, 0.2, 0.3])}),
    "own loss": (BODY, X, GRID | {"loss": lambda y, t: y[:, t].abs(), "target": 1}),
    "blur": (BODY, X, GRID | {"fill": "blur", "estimator": "regression"}),
    "regions": (BODY, X, {"regions": np.arange(144).reshape(12, 12) // 4, "fill": "mean"}),
    "adaptive": (BODY, X, {}),
    "effects": (BAG, torch.arange(1, 13), {}),
    "token ids": (BAG, torch.arange(1, 41), {"chunk": (1,)}),
}


def explained(case, device, batch_size=32):
    model, x, keywords = CASES[case]
    model = copy.deepcopy(model).to(device)
    return mupax.explain(model, x, samples=80, seed=0, batch_size=batch_size, **keywords)


@pytest.mark.parametrize("kind", ["cuda", "mps"])
@pytest.mark.parametrize("case", CASES)
def test_the_losses_are_the_cpus_and_no_batch_adds_a_wait(case, kind):
    expected, waits = explained(case, "cpu"), []
    for size in (80, 16):
        with simulated(kind) as gpu:
            found = explained(case, gpu.device, size)
        np.testing.assert_allclose(found.losses, expected.losses, rtol=1e-3, atol=1e-6)
        assert not gpu.faults
        waits.append(gpu.waits)
    assert waits[0] == waits[1]


@pytest.mark.parametrize("kind", ["cuda", "mps"])
def test_a_function_gets_its_input_where_the_caller_had_it(kind):
    expected = explained("logits", "cpu")
    with simulated(kind) as gpu:
        model, x = copy.deepcopy(BODY).to(gpu.device), X.to(gpu.device)
        found = mupax.explain(lambda batch: model(batch), x, samples=80, seed=0, **GRID)
    np.testing.assert_allclose(found.losses, expected.losses, rtol=1e-3)


@pytest.mark.parametrize("kind", ["cuda", "mps"])
def test_attribute_answers_on_the_inputs_device(kind):
    def attribution(device):
        model, inputs = copy.deepcopy(BODY).to(device), torch.stack([X, 1 - X]).to(device)
        targets = torch.tensor([0, 2]).to(device)
        return mupax.MuPAX(model, samples=80, seed=0, **GRID).attribute(inputs, target=targets)

    expected = attribution("cpu")
    with simulated(kind) as gpu:
        found = attribution(gpu.device)
        assert found.device == gpu.device
        torch.testing.assert_close(found.cpu(), expected, rtol=1e-3, atol=1e-6)
