"""Every profile's model and recipe for every task, built from the config."""

from itertools import product

import pytest
import torch
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate

from experiments.config.extensions import CONF
from experiments.config.recipe import Recipe
from experiments.training.step import Learner, prepared
from mupax.isolation import seeded_globals
from tests.tasks.toy_data import dataset

SHAPES = {
    "gtzan": (1, 150, 193),
    "cats_dogs": (3, 64, 64),
    "mosmed": (1, 28, 28, 28),
    "cephadoadu": (1, 64, 64),
}
PAPER_SHAPES = {
    "gtzan": (3, 308, 775),
    "cats_dogs": (3, 128, 128),
    "mosmed": (1, 128, 128, 64),
    "cephadoadu": (1, 256, 256),
}


def setup_of(profile, name):
    with initialize_config_dir(str(CONF), version_base=None):
        return compose("config", [f"profile={profile}", f"task={name}"]).task


def build(config, channels, outputs):
    given = {key: value for key, value in config.model.items() if value is not None}
    settings = {key: value for key, value in given.items() if key not in ("name", "paper")}
    with seeded_globals(0):
        return instantiate(settings, channels=channels, outputs=outputs, pretrained=False)


def assert_layers_stay_intact(model, layers, x):
    """Grad-CAM is silently wrong on an output that a later operation changes in place."""
    seen = {}
    for key, name in layers.items():
        model.get_submodule(name).register_forward_hook(
            lambda _module, _inputs, output, key=key: seen.update({key: (output, output._version)})
        )
    outputs = model.eval()(x)
    assert list(seen) == ["earlier", "last"]
    for output, version in seen.values():
        assert output._version == version
        assert output.ndim == x.ndim and min(output.shape[2:]) > 1
    return outputs


@pytest.mark.parametrize(("profile", "name"), list(product(["demo", "laptop"], SHAPES)))
def test_a_small_model_learns_under_its_recipe_and_suits_gradcam(profile, name):
    config, shape = setup_of(profile, name), SHAPES[name]
    task = instantiate(config.problem, _partial_=True)(dataset=dataset("ab", shape))
    model, recipe, cpu = build(config, shape[0], 2), Recipe(**config.train), torch.device("cpu")
    recipe.check(shape[1:], task.kind == "landmarks")
    x = torch.rand(2, *shape, generator=torch.Generator().manual_seed(0))
    labels = torch.full((2, 2, 2), 20.0) if task.kind == "landmarks" else torch.tensor([0, 1])
    before = next(model.head.parameters()).clone()
    with prepared(model, recipe, cpu):
        Learner(model, task, recipe, cpu).step(x, labels, 0.5)
    assert not torch.equal(next(model.head.parameters()), before)
    assert task.predict(assert_layers_stay_intact(model, config.layers, x)).shape == labels.shape
    assert (recipe.masked, config.model.paper) == (0, (profile, name) == ("laptop", "mosmed"))


@pytest.mark.parametrize(
    ("name", "outputs", "parameters"),
    [
        # Published sizes, less the 1,000-class layer, plus the new head.
        ("gtzan", (10,), 25_557_032 - 2049 * 1000 + 2049 * 10),
        ("cats_dogs", (2,), 350_196_968 - 2049 * 1000 + 2049 * 1024 + 1025 * 2),
        # Layer by layer.
        ("mosmed", (2,), 1792 + 128 + 221_312 + 256 + 884_992 + 512 + 131_584 + 1026),
        (
            "cephadoadu",
            (10, 256, 256),
            28_589_128
            - 769 * 1000
            + 9 * (1024 * 256 + 384 * 128 + 192 * 64 + 96 * 32)
            + 4 * (256 + 128 + 64 + 32)
            + 33 * 10,
        ),
    ],
)
def test_a_paper_model_has_its_full_size(name, outputs, parameters):
    config, shape = setup_of("paper", name), PAPER_SHAPES[name]
    with torch.device("meta"):
        model, x = build(config, shape[0], outputs[0]), torch.empty(1, *shape)
    assert sum(parameter.numel() for parameter in model.parameters()) == parameters
    assert assert_layers_stay_intact(model, config.layers, x).shape == (1, *outputs)
    recipe = Recipe(**config.train)
    recipe.check(shape[1:], name == "cephadoadu")
    assert (recipe.masked, recipe.frozen, config.model.paper) == (0, (), True)
