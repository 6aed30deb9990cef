"""Small nonlinear networks, and problems around them."""

import dataclasses

import torch
from torch import nn

from mupax import testing
from mupax.fast.forward import FastForward
from mupax.isolation import seeded_globals

IMAGE = (3, 20, 28)
GREY = (1, 20, 28)
VOLUME = (1, 8, 12, 16)


def convnet(shape, inplace=False):
    """Layer "0" is a convolution before a ReLU; layer "3" is the last feature map."""
    convolution = nn.Conv2d if len(shape) == 3 else nn.Conv3d
    pooling = nn.AdaptiveAvgPool2d if len(shape) == 3 else nn.AdaptiveAvgPool3d
    with seeded_globals(0):
        model = nn.Sequential(
            convolution(shape[0], 4, 3, stride=2, padding=1),
            nn.ReLU(inplace),
            convolution(4, 6, 3, stride=2, padding=1),
            nn.Tanh(),
            pooling(2),
            nn.Flatten(),
            nn.Linear(6 * 2 ** (len(shape) - 1), 3),
        )
    model[-1].weight.data *= 10
    return model.eval()


def problem_for(shape, model=None, batch_size=16, **changes):
    """A classification problem on a blocky random input, for classes 2 and 0."""
    model = convnet(shape) if model is None else model
    with seeded_globals(1):
        x, background = torch.rand(shape), torch.rand(12, *shape)
        blocks = torch.rand(shape[0], *[3] * (len(shape) - 1))
    for axis, length in enumerate(shape[1:], start=1):
        blocks = blocks.index_select(axis, torch.arange(length) * 3 // length)
    x = 0.1 * x + 0.9 * blocks
    fields = {
        "model": model,
        "forward": FastForward(model, x, batch_size=batch_size),
        "input": x,
        "targets": [2, 0],
        "seed": 5,
        "kind": {3: "image", 4: "volume"}.get(len(shape), "array"),
        "background": lambda count: background[:count],
    }
    return dataclasses.replace(testing.planted_problem(2), **{**fields, **changes})


class WeightedSum(nn.Module):
    def __init__(self, weights):
        super().__init__()
        self.weights = nn.Parameter(weights)

    def forward(self, batch):
        return (batch * self.weights).flatten(1).sum(dim=1, keepdim=True)


def additive_problem(weights):
    """The score is `sum(weights * x)`, and the confidence is 0.1 more."""
    return problem_for(
        tuple(weights.shape),
        WeightedSum(weights),
        batch_size=128,
        targets=[0],
        loss=lambda outputs, target: -torch.log(0.1 + outputs[:, target]),
    )


def additive_weights(shape, seed=0):
    weights = torch.rand(shape, generator=torch.Generator().manual_seed(seed)) ** 3
    return 0.9 * weights / weights.sum()


def probabilities(problem):
    return lambda batch: problem.model(batch).softmax(dim=1).detach()


def batch_sizes(model):
    """A list that grows by the length of each batch which the model is given."""
    sizes = []
    model.register_forward_pre_hook(lambda _, inputs: sizes.append(len(inputs[0])))
    return sizes
