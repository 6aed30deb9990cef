"""The paper's four models at full size, with random weights. Each has a process of its own."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

from experiments.config.compose import Composer
from experiments.training.step import Learner, prepared
from mupax import FastForward, Problem
from tests.baselines.configured import NAMES

# Files to generate, and the millions of parameters that the architecture has.
TASKS = {"gtzan": (30, 24), "cats_dogs": (20, 350), "mosmed": (12, 1), "cephadoadu": (20, 30)}
TINY_BUDGETS = {"samples": 4, "steps": 2, "background": 2}


def train_and_explain(name, folder):
    composer = Composer()
    overrides = ["profile=paper", f"task={name}", f"task.data.synthetic={TASKS[name][0]}"]
    config = composer.job(overrides, "paper").task
    data = config.data.build().load(folder, folder)
    task = config.objective.build(dataset=data)
    model = config.model.build(channels=data.shape[0], outputs=len(data.names), pretrained=False)
    first = next(model.parameters())
    before = first.detach().clone()
    inputs = torch.stack([torch.from_numpy(sample.load()) for sample in data.train[:2]])
    labels = torch.tensor(np.stack([sample.label for sample in data.train[:2]]))
    cpu = torch.device("cpu")
    with prepared(model, config.recipe, cpu):
        Learner(model, task, config.recipe, cpu).step(inputs, labels, progress=0.5)
    assert not torch.equal(first, before)
    model.eval().requires_grad_(False)

    forward = FastForward(model, inputs[0])
    targets = task.targets("true", data.train[0], None)[:1]
    problem = Problem(
        model, forward, inputs[0], targets, task.loss, task.score, 0, lambda n: inputs[:n]
    )
    problem, shapes = replace(problem, kind=data.modality), {}
    for method in NAMES:
        if method == "shap_bpt" and data.modality != "image":
            continue
        component = composer.job([*overrides, f"method={method}"], "paper").method
        settings = {key: value for key, value in TINY_BUDGETS.items() if key in component.settings}
        if component.settings.get("chunk") == "auto":
            settings["chunk"] = [8, 8, 8]
        shapes[method] = component.with_settings(**settings).build()(problem).shape
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return data.shape, sum(weight.numel() for weight in model.parameters()), shapes, peak


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("gtzan", (3, 308, 775)),
        ("cats_dogs", (3, 128, 128)),
        ("mosmed", (1, 128, 128, 64)),
        ("cephadoadu", (1, 256, 256)),
    ],
)
def test_it_trains_a_step_and_every_method_explains_it_within_16_gb(name, shape, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found, parameters, maps, peak = pool.submit(train_and_explain, name, tmp_path).result()
    print(f"{name}: {parameters / 1e6:.1f}M parameters, {len(maps)} methods, {peak / 1e9:.1f} GB")
    assert found == shape
    assert parameters / 1e6 == pytest.approx(TASKS[name][1], rel=0.05, abs=0.3)
    assert set(maps.values()) == {(1, *shape[1:])}
    assert peak < 16e9
