"""Every method in conf/method keeps the contract, and its YAML says all there is to set."""

import dataclasses
from importlib.metadata import version

import numpy as np
import pytest
import torch
from hydra.errors import InstantiationException

from mupax import InputError, testing
from tests.baselines.configured import NAMES, build, load, serving, settings
from tests.baselines.networks import additive_problem

CONTROLS = [name for name in NAMES if load(name)["role"] == "control"]
GRADIENT_METHODS = ["gradcam", "ig", "shap", "smoothgrad"]
BLACK_BOXES = ["hsic", "kernel_shap", "lime", "lime_grid", "occlusion", "rise"]
BLACK_BOXES += ["partition_shap", "shap_bpt"]
BUDGETED = [name for name in NAMES if "samples" in load(name) and name not in GRADIENT_METHODS]


@pytest.mark.parametrize(
    ("name", "dimensions"),
    [(name, axes) for axes in (2, 3) for name in serving(axes) if name != "mupax_tuned"],
)
def test_method_passes_the_battery(name, dimensions):
    budget = {"samples": 100} if name == "partition_shap" else {}  # Its library is slow.
    testing.check_method(build(name, dimensions, **budget), dimensions, control=name in CONTROLS)


@pytest.mark.parametrize("name", NAMES)
def test_yaml_names_the_method_and_every_setting(name):
    config, method = load(name), build(name)
    assert config["mask"]["keep"] == 0.5
    assert all(version(library) for library in method.libraries)
    if dataclasses.is_dataclass(method):
        fields = {field.name for field in dataclasses.fields(method)}
        assert settings(config).keys() - {"_target_"} == fields
        assert method.needs_gradients == (name in GRADIENT_METHODS)


@pytest.mark.filterwarnings("ignore:.* losses are tied")
@pytest.mark.parametrize("shape", [(1, 24), (2, 4, 1, 6, 8)])
@pytest.mark.parametrize(
    "name",
    ["mupax_chi", "mupax_adaptive", "lime_grid", "hsic", "smoothgrad", "edges", "random_pixels"],
)
def test_any_number_of_axes(name, shape):
    weights = torch.zeros(shape)
    weights[..., :4] = 0.9 / weights[..., :4].numel()
    x = torch.linspace(1, 0.99, weights.numel()).view(shape)
    budget = {"samples": 100} if "samples" in load(name) else {}
    problem = dataclasses.replace(additive_problem(weights), input=x)
    (values,) = build(name, 1, **budget)(problem)
    assert values.shape == shape[1:]
    assert name in CONTROLS or values[..., :4].mean() > values[..., 4:].mean()


def test_a_task_may_give_gradcam_its_own_kept_fraction():
    assert load("gradcam", keep=0.42, gradcam_keep=0.4)["mask"]["keep"] == 0.4


@pytest.mark.parametrize(
    ("name", "budget"),
    [("lime", 500), ("rise", 600), ("kernel_shap", 600), ("occlusion", 49), ("lime_grid", 600)],
)
def test_thirty_targets_cost_one_budget_on_the_fast_path(name, budget):
    problem = testing.planted_problem(2, targets=[0, 1, 2] * 10)
    before, method = problem.forward.passes, build(name)
    maps = method(dataclasses.replace(problem, model=torch.nn.Identity(), score=None))
    assert method.shares_passes
    assert problem.forward.passes - before == budget
    np.testing.assert_allclose(maps[:3], maps[-3:], atol=1e-6)


@pytest.mark.filterwarnings("ignore::mupax.MuPAXWarning")
@pytest.mark.parametrize("chunk", [[1, 1], [4, 4], [None, 16], [None, None]])
@pytest.mark.parametrize("name", BUDGETED)
def test_a_black_box_method_keeps_to_a_budget_on_any_grid(name, chunk):
    problem = testing.planted_problem(2, targets=[0])
    before, grid = problem.forward.passes, {"chunk": chunk} if "chunk" in load(name) else {}
    (values,) = build(name, samples=256, **grid)(problem)
    assert 0 < problem.forward.passes - before <= 256
    assert chunk == [None, None] or np.ptp(values) > 0


@pytest.mark.parametrize("name", ["lime", "shap", "rise", "kernel_shap", "random", "hsic"])
def test_another_seed_gives_another_map(name):
    first, second = (build(name)(testing.planted_problem(2, seed=seed)) for seed in (0, 2**40 + 1))
    assert not np.allclose(first, second)


@pytest.mark.parametrize("name", GRADIENT_METHODS + BLACK_BOXES)
def test_heatmap_outputs_and_opaque_targets(name):
    problem = testing.planted_problem(2, targets=[{"channel": 1}])
    model = problem.model
    heatmaps = torch.nn.Sequential()
    heatmaps.features = model.features
    heatmaps.register_forward_pre_hook(lambda _, x: x[0].mean(1, keepdim=True) * model.weights)

    def score(outputs, target):
        return 10 * outputs[:, target["channel"]].mean(dim=(1, 2))

    problem = dataclasses.replace(
        problem,
        model=heatmaps,
        forward=type(problem.forward)(heatmaps, problem.input, batch_size=32),
        score=score,
        loss=lambda outputs, target: (score(outputs, target) - 1) ** 2,
    )
    values = build(name)(problem)[0]
    assert testing.planted_regions(2)[1].flat[values.argmax()]


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("lime", "samples", 1),
        ("lime", "segmentation", "watershed"),
        ("lime", "segments", 2.5),
        ("lime", "compactness", 0),
        ("lime", "fill", float("nan")),
        ("lime", "fill", "noise"),
        ("lime_grid", "chunk", "big"),
        ("hsic", "samples", 1),
        ("mupax_chi", "threshold", "first"),
        ("mupax_adaptive", "samples", 0),
        ("smoothgrad", "noise", 0),
        ("smoothgrad", "squared", "no"),
        ("gradcam", "pooling", "sum"),
        ("shap", "background", 0),
        ("shap", "background_kind", "white"),
        ("shap", "samples", True),
        ("shap", "magnitude", "no"),
        ("ig", "steps", "50"),
        ("ig", "baseline", None),
        ("rise", "cells", 1),
        ("rise", "keep_probability", 1),
        ("occlusion", "chunk", [0, 4]),
        ("occlusion", "samples", 1),
        ("partition_shap", "samples", 3),
        ("partition_shap", "fill", "inpaint"),
        ("partition_shap", "regions", 1),
        ("shap_bpt", "batch_size", 0),
        ("kernel_shap", "samples", 2),
        ("kernel_shap", "chunk", "big"),
        ("random", "chunk", None),
    ],
)
def test_a_bad_setting_is_named(name, key, value):
    with pytest.raises(InstantiationException) as caught:
        build(name, **{key: value})
    assert isinstance(caught.value.__cause__, InputError)
    assert str(caught.value.__cause__).startswith(key)
