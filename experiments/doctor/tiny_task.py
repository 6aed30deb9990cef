"""A task that trains in a moment, on which a device is compared with the CPU."""

import copy
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import nn

from experiments.config.component import Component, built_method
from experiments.config.recipe import Recipe
from experiments.training.step import Learner, prepared
from mupax.fast.forward import FastForward
from mupax.isolation import seeded_globals
from mupax.method import Method, Problem
from tasks.classification import Classification
from tasks.dataset import Dataset, Sample
from tasks.models.plain import small_classifier

SHAPES = {2: (3, 24, 32), 3: (1, 12, 16, 20)}
SAMPLES, STEPS = 16, 20


class TinyTask:
    """Noise with a faint patch, which is brighter in one class and darker in the other."""

    def __init__(self, dimensions: int) -> None:
        self.dimensions, shape = dimensions, SHAPES[dimensions]
        self.labels = torch.arange(SAMPLES) % 2
        self.inputs = 0.3 + 0.4 * torch.rand(
            SAMPLES, *shape, generator=torch.Generator().manual_seed(0)
        )
        for x, label in zip(self.inputs, self.labels, strict=True):
            x[..., 4:12, 4:16] += 0.3 if label else -0.3
        samples = [
            Sample(str(index), str(index), int(self.labels[index]), "", partial(np.copy, x))
            for index, x in enumerate(self.inputs.numpy())
        ]
        data = Dataset("tiny", "synthetic", "image", ("dark", "bright"), shape, samples, [], [], "")
        self.objective = Classification(data)
        self.model = self.trained(torch.device("cpu"), "fp32")[0]
        for weights in self.model.get_submodule("head").parameters():
            weights.mul_(0.1)  # A sure model's confidences differ by rounding alone.

    def trained(self, device: torch.device, precision: str) -> tuple[nn.Module, float]:
        """The model, and its loss. Guessing gives 0.69."""
        recipe = Recipe(learning_rate=0.05, batch_size=SAMPLES, precision=precision)  # type: ignore[arg-type]
        with seeded_globals(0):
            channels = self.inputs.shape[1]
            model = small_classifier(channels, 2, False, self.dimensions, [8, 16], [2, 2])
            for module in model.modules():
                if isinstance(module, nn.BatchNorm2d | nn.BatchNorm3d):
                    module.momentum = 0.9  # Or its statistics would lag behind so few steps.
            with prepared(model, recipe, device):
                learner = Learner(model, self.objective, recipe, device)
                for step in range(STEPS):
                    learner.step(self.inputs, self.labels, (step + 0.5) / STEPS)
                loss = learner.loss(self.inputs, self.labels)
        return model.requires_grad_(False), loss

    def problem(self, device: torch.device, precision: str, compile: bool = False) -> Problem:
        model, inputs = copy.deepcopy(self.model).to(device), self.inputs.to(device)
        return Problem(
            model=model,
            forward=FastForward(model, inputs[1], precision=precision, compile=compile),
            input=inputs[1],
            targets=[1, 0],
            loss=self.objective.loss,
            score=self.objective.score,
            seed=0,
            background=lambda count: inputs[:count].clone(),
        )

    def fitted(self, method: Component) -> Method:
        """The method, with those settings replaced that suit only the real model or budget."""
        chunk: Sequence[int] = [4] * self.dimensions
        small = {
            "chunk": chunk,
            "samples": 200,
            "layer": "stages.1",
            "layout": "auto",
            "grid": None,
        }
        given = {name for name, value in method.settings.items() if value is not None}
        return built_method(method.with_settings(**{key: small[key] for key in given & {*small}}))
