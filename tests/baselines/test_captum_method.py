import numpy as np
import pytest
import torch
from captum import attr
from hydra.utils import instantiate
from omegaconf import OmegaConf

from baselines.captum_method import CaptumMethod
from baselines.ig import IntegratedGradients
from baselines.occlusion import Occlusion
from mupax import InputError, testing
from tests.baselines.networks import IMAGE, VOLUME, batch_sizes, probabilities, problem_for

pytestmark = pytest.mark.filterwarnings("ignore:Setting .*hooks")


def from_yaml(name, text=""):
    header = f"_target_: baselines.captum_method.CaptumMethod\nattribution: captum.attr.{name}\n"
    return instantiate(OmegaConf.create(header + text))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("DeepLift", ""),
        ("DeepLiftShap", "background: 4"),
        ("GradientShap", "background: 4\narguments: {n_samples: 3}"),
        ("GuidedBackprop", "magnitude: true"),
        ("GuidedGradCam", "layer: features"),
        ("LayerGradCam", "layer: features"),
        ("LayerConductance", "layer: features\narguments: {n_steps: 4}"),
        ("Saliency", "noise_tunnel: {nt_samples: 3, stdevs: 0.1}"),
        ("ShapleyValueSampling", "chunk: [4, 4]\narguments: {n_samples: 1}"),
    ],
)
def test_a_captum_class_needs_only_yaml(name, text):
    testing.check_method(from_yaml(name, text), 2)


@pytest.mark.parametrize(("shape", "mode"), [(IMAGE, "bilinear"), (VOLUME, "trilinear")])
def test_a_layer_method_is_enlarged(shape, mode):
    problem = problem_for(shape, targets=[2])
    coarse = attr.LayerGradCam(problem.model, problem.model[3]).attribute(problem.input[None], 2)
    expected = attr.LayerAttribution.interpolate(coarse.detach(), shape[1:], mode)[0]
    np.testing.assert_allclose(from_yaml("LayerGradCam", "layer: 3")(problem), expected, atol=1e-6)


def test_keywords_reach_the_constructor_and_the_call():
    problem = problem_for(IMAGE, targets=[2])
    explainer = attr.IntegratedGradients(problem.model, multiply_by_inputs=False)
    expected = explainer.attribute(problem.input[None], baselines=0.5, target=2, n_steps=3)
    text = "constructor: {multiply_by_inputs: false}\narguments: {n_steps: 3, baselines: 0.5}"
    maps = from_yaml("IntegratedGradients", text)(problem)
    np.testing.assert_allclose(maps, expected.sum(dim=1), atol=1e-6)


def test_lists_become_tuples_and_perturbations_take_the_fast_path():
    problem = problem_for(IMAGE, targets=[2])
    window = (3, 10, 7)
    expected = attr.Occlusion(probabilities(problem)).attribute(
        problem.input[None], window, strides=window, target=2
    )
    text = "arguments: {sliding_window_shapes: [3, 10, 7], strides: [3, 10, 7]}"
    maps = from_yaml("Occlusion", text)(problem)
    np.testing.assert_allclose(maps, expected.sum(dim=1), atol=1e-5)
    assert problem.forward.passes == 9


def test_agrees_with_the_dedicated_adapters_and_batches_like_them():
    problem = problem_for(VOLUME, batch_size=8)
    ablation = from_yaml("FeatureAblation", "chunk: [4, null, 8]")(problem)
    np.testing.assert_allclose(ablation, Occlusion(chunk=(4, None, 8))(problem), atol=1e-6)
    sizes = batch_sizes(problem.model)
    integrated = from_yaml("IntegratedGradients")(problem)
    assert max(sizes) == 8
    np.testing.assert_allclose(integrated, IntegratedGradients()(problem), atol=1e-6)


def test_a_class_that_takes_no_target():
    problem = problem_for(IMAGE, targets=[0])
    maps = from_yaml("LayerActivation", "layer: 3")(problem)
    with torch.no_grad():
        corner = problem.model[:4](problem.input[None])[0, :, 0, 0].sum().item()
    assert maps[0, 0, 0] == pytest.approx(corner, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("captum.attr.Salency", {}, "cannot be imported"),
        ("pathlib.Path", {}, "not a Captum attribution class"),
        ("captum.attr.LayerGradCam", {}, "layer"),
        ("captum.attr.Saliency", {"layer": "3"}, "layer"),
        ("captum.attr.Saliency", {"chunk": [4, 4]}, "feature_mask"),
        ("captum.attr.Saliency", {"arguments": {"steps": 3}}, "steps"),
        ("captum.attr.Saliency", {"arguments": [3]}, "arguments must map"),
        ("captum.attr.Saliency", {"noise_tunnel": {"samples": 3}}, "nt_samples"),
        ("captum.attr.GradientShap", {}, "baselines"),
    ],
)
def test_a_bad_description_is_refused_at_once(name, settings, message):
    with pytest.raises(InputError, match=message):
        CaptumMethod(attribution=name, **settings)


def test_a_layer_without_spatial_axes_is_refused():
    with pytest.raises(InputError, match="cannot be enlarged"):
        from_yaml("LayerActivation", "layer: 6")(problem_for(IMAGE))
