"""`mupax doctor`: name the device, and compare it with the CPU on a tiny network."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from experiments.config.component import Component, built_method
from experiments.config.compose import Composer
from experiments.config.devices import choose_device, set_tf32, why_no_gpu
from experiments.config.planner import Planner
from mupax import FastForward, Problem
from mupax.errors import UnsuitedError
from mupax.isolation import seeded_globals
from mupax.losses import cross_entropy
from tasks.models.plain import small_classifier

CPU = torch.device("cpu")
SHAPES = {2: (3, 24, 32), 3: (1, 12, 16, 20)}
# Of a result's spread. Float32's rounding stays far below it.
TOLERANCE = 0.02

Result = Callable[[torch.device, int], np.ndarray]
"""Computes something on a device, from a seed."""


def doctor(arguments: Namespace) -> int:
    plan = Planner(Composer(), arguments.overrides, "all")
    jobs = {name: plan.job("paper", f"method={name}") for name in plan.names("method")}
    asked = next(iter(jobs.values())).task.device
    device = choose_device(asked)
    name = f" ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else ""
    print(f"Device: {device}{name}, with torch {torch.__version__}")
    if (asked, device) == ("auto", CPU):
        print(f"No GPU is used: {why_no_gpu()}")
    set_tf32(device, tf32=False)  # Its rounding would hide a small fault.
    faults = 0
    for axes in SHAPES:
        results = {"training": partial(weight_gradients, axes)}
        results |= {name: partial(maps, job.method, axes) for name, job in jobs.items()}
        for name, result in results.items():
            is_sound, finding = compare(result, device)
            print(f"{'ok' if is_sound else 'FAULT':6}{name} in {axes}D: {finding}", flush=True)
            faults += not is_sound
    print(f"Failed checks on {device}: {faults}.")
    return 1 if faults else 0


def compare(result: Result, device: torch.device) -> tuple[bool, str]:
    """Whether the device gives the CPU's result, and a few words on it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            found = result(device, 0)
            if device == CPU:
                return True, "runs"
            expected = result(CPU, 0)
            error = difference(found, expected)
            finding = f"differs from the CPU by {error:.2%} of its spread"
            # A method may draw from the device's generator, or choose masks by rounded outputs.
            if TOLERANCE < error < 2 * difference(result(CPU, 1), expected):
                return True, f"{finding}, as another seed does"
            return error <= TOLERANCE, finding
    except UnsuitedError as refusal:
        return True, f"not run, as {refusal}"
    except Exception as failure:  # From a user's method, or a GPU's libraries. Other checks go on.
        return False, f"{type(failure).__name__}: {' '.join(str(failure).split())}"


def difference(found: np.ndarray, expected: np.ndarray) -> float:
    """The root mean square of the error, over the standard deviation."""
    found, expected = found.astype(float), expected.astype(float)
    spread = max(found.std(), expected.std(), 1e-30)
    return float(np.sqrt(np.mean((found - expected) ** 2)) / spread)


def weight_gradients(axes: int, device: torch.device, _seed: int) -> np.ndarray:
    """Of one training step. They depend on no seed, so that no noise can excuse a wrong kernel."""
    model, inputs = _tiny_network(axes, device)
    labels = (torch.arange(len(inputs)) % 2).to(device)
    loss = nn.functional.cross_entropy(model.train()(inputs), labels)
    gradients = torch.autograd.grad(loss, [*model.parameters()])
    return torch.cat([gradient.flatten() for gradient in gradients]).cpu().numpy()


def maps(method: Component, axes: int, device: torch.device, seed: int) -> np.ndarray:
    model, inputs = _tiny_network(axes, device)
    problem = Problem(
        model=model.requires_grad_(False),
        forward=FastForward(model, inputs[0]),
        input=inputs[0],
        targets=[0],
        loss=cross_entropy,
        score=lambda outputs, target: outputs[:, target],
        seed=seed,
        background=lambda count: inputs[:count].clone(),
        kind="image" if axes == 2 else "volume",
    )
    # These replace the settings that suit only the real network and budget.
    tiny = {
        "chunk": [4] * axes,
        "samples": 200,
        "layer": "stages.1",
        "layout": "auto",
        "grid": None,
    }
    replaced = {key: value for key, value in tiny.items() if method.settings.get(key) is not None}
    return built_method(method.with_settings(**replaced))(problem)


def _tiny_network(axes: int, device: torch.device) -> tuple[nn.Module, Tensor]:
    """With random weights, and the inputs that gave batch norm its statistics."""
    with seeded_globals(0), torch.no_grad():
        inputs = torch.rand(16, *SHAPES[axes])
        model = small_classifier(inputs.shape[1], 2, False, axes, [8, 16], [2, 2])
        torch.optim.swa_utils.update_bn([inputs], model)
    return model.to(device).eval(), inputs.to(device)
