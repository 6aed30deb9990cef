"""A simulated GPU with little memory: the work shrinks to fit, once, and the results stay."""

import numpy as np
import pytest
import timm
import torch
from torch import nn

from experiments.config.recipe import Recipe
from experiments.evaluation.metrics import masked_outputs
from experiments.training.loop import train
from mupax import FastForward, InputError
from mupax.isolation import seeded_globals
from tasks.classification import Classification
from tests.baselines import configured
from tests.devices.problems import planted_on
from tests.devices.simulation import simulated
from tests.tasks.toy_data import dataset, noise, sample

ROOM = 150_000  # Bytes. A batch of 32 of the planted inputs alone takes twice that.


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mupax", {"samples": 40}),
        ("rise", {"samples": 40}),
        ("occlusion", {}),
        ("ig", {"steps": 32}),
        ("shap", {"samples": 32, "background": 1}),
    ],
)
def test_a_method_meets_the_limit_in_its_first_call_alone(name, settings):
    method = configured.build(name, **settings)
    expected = method(planted_on("cpu"))
    with simulated("cuda") as gpu:
        problem = planted_on(gpu.device)
        gpu.memory = gpu.used + 2 * ROOM
        first, refusals = method(problem), gpu.refusals
        method(problem)
    assert gpu.refusals == refusals > 0
    np.testing.assert_allclose(first, expected, atol=1e-3 * np.abs(expected).max())


def test_the_measures_mask_their_inputs_within_memory():
    masks = (np.random.default_rng(0).random((32, 24, 32)) < 0.5).astype(np.float32)
    problem = planted_on("cpu")
    expected = problem.model(problem.input * torch.from_numpy(masks)[:, None])
    with simulated("cuda") as gpu:
        problem = planted_on(gpu.device)
        gpu.memory = gpu.used + ROOM
        found = masked_outputs(problem.forward, problem.input, masks).cpu()
    assert gpu.refusals
    torch.testing.assert_close(found, expected)


def test_a_gradient_batch_of_resnet50_on_gtzan_keeps_what_its_budget_allows():
    with torch.device("meta"):  # Shapes without values.
        model = timm.create_model("resnet50").eval().requires_grad_(False)
    fast = FastForward(model, torch.empty(3, 308, 775, device="meta"))
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(lambda one: saved.append(one), lambda _: None):
        model(torch.empty(1, 3, 308, 775, device="meta", requires_grad=True))
    each = sum({id(one): one.nbytes for one in saved if one.requires_grad}.values())
    assert fast.batch_size * each > 13e9
    assert 2e9 < fast.gradient_batch_size * each < 4.3e9


def test_batches_grow_with_the_gpu():
    sizes = []
    for gigabytes in (2, 8):
        with simulated("cuda") as gpu:
            gpu.total_memory = gigabytes * 2**30
            model = nn.Sequential(nn.Conv1d(1, 16, 1), *(nn.Tanh() for _ in range(7))).to("cuda")
            fast = FastForward(model, torch.ones(1, 2**15))
            sizes.append(np.array([fast.batch_size, fast.gradient_batch_size]))
    assert sizes[1] / sizes[0] == pytest.approx([4, 4], rel=0.05)


def trained(path, copies=np.inf, generation=8, precision="fp32"):
    """With memory for that many copies of the weights, beside which the activations are small."""
    samples = [sample(index % 2, str(index), noise((1, 8, 8), index)) for index in range(4)]
    task = Classification(dataset("ab", (1, 8, 8), samples))
    with seeded_globals(0):
        model = nn.Sequential(nn.Flatten(), *(nn.Linear(64, 64) for _ in range(12)))
        model.append(nn.Linear(64, 2))
    size = sum(weight.nbytes for weight in model.parameters())
    with simulated("cuda", copies * size, generation) as gpu:
        train(model, task, Recipe(epochs=2, precision=precision), gpu.device, path)
        assert not gpu.faults
        return torch.cat([weight.detach().flatten().cpu() for weight in model.parameters()])


def test_training_needs_room_for_weights_gradients_and_two_moments_alone(tmp_path):
    torch.testing.assert_close(trained(tmp_path / "short", 4.6), trained(tmp_path / "roomy"))


@pytest.mark.parametrize("copies", [0.5, 3])
def test_weights_or_moments_that_cannot_fit_are_refused_in_one_line(tmp_path, copies):
    with pytest.raises(InputError, match=r"cuda:0 has too little memory for the model's weights"):
        trained(tmp_path / "state", copies)


def test_a_gpu_without_bfloat16_trains_in_scaled_float16(tmp_path):
    exact, mixed = trained(tmp_path / "a"), trained(tmp_path / "b", generation=7, precision="auto")
    assert not torch.equal(exact, mixed)
    torch.testing.assert_close(mixed, exact, atol=5e-3, rtol=0)
