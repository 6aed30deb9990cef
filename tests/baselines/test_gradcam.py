import numpy as np
import pytest
import torch
from pytorch_grad_cam import GradCAM
from pytorch_grad_cam.utils.model_targets import ClassifierOutputTarget
from torch import nn

from baselines.gradcam import GradCam
from mupax import InputError
from tests.baselines.networks import IMAGE, VOLUME, WeightedSum, batch_sizes, convnet, problem_for


def gradcam_directly(problem, layer):
    with GradCAM(problem.model, [problem.model.get_submodule(layer)]) as cam:
        maps = [cam(problem.input[None], [ClassifierOutputTarget(t)])[0] for t in problem.targets]
    assert np.ptp(maps) > 0.99
    return np.stack(maps)


@pytest.mark.parametrize("layer", ["1", "3"])
def test_agrees_with_the_library_on_images(layer):
    problem = problem_for(IMAGE)
    maps = GradCam(layer=layer)(problem)
    np.testing.assert_allclose(maps, gradcam_directly(problem, layer), atol=1e-5)


@pytest.mark.parametrize(("pooling", "pool"), [("mean", torch.mean), ("max", torch.amax)])
@pytest.mark.parametrize(("shape", "mode"), [(IMAGE, "bilinear"), (VOLUME, "trilinear")])
def test_matches_the_formula_scaled_to_the_unit_range(pooling, pool, shape, mode):
    problem, axes = problem_for(shape, targets=[0]), tuple(range(2, len(shape) + 1))
    features = problem.model[:2](problem.input[None])
    (gradients,) = torch.autograd.grad(problem.model[2:](features)[0, 0], features)
    cam = (pool(gradients, dim=axes, keepdim=True) * features).sum(1, keepdim=True).relu()
    cam = nn.functional.interpolate(cam, shape[1:], mode=mode)[0].detach()
    expected = (cam - cam.min()) / (cam.max() - cam.min())
    np.testing.assert_allclose(GradCam(layer="1", pooling=pooling)(problem), expected, atol=1e-4)


def test_an_in_place_relu_after_the_layer_changes_nothing():
    expected = gradcam_directly(problem_for(IMAGE), "0")
    in_place = problem_for(IMAGE, convnet(IMAGE, inplace=True))
    assert not np.allclose(gradcam_directly(in_place, "0"), expected, atol=0.01)
    np.testing.assert_allclose(GradCam(layer="0")(in_place), expected, atol=1e-5)


def test_a_named_layer_of_a_convolutional_network_costs_one_pass_a_target():
    problem = problem_for(IMAGE)
    passes = batch_sizes(problem.model)
    GradCam(layer="3")(problem)
    assert passes == [1, 1]


def test_an_index_error_is_not_swallowed_and_leaves_no_hook():
    problem = problem_for(IMAGE, targets=[7])
    with pytest.raises(IndexError):
        GradCam(layer="3")(problem)
    assert not any(module._forward_hooks for module in problem.model.modules())
    assert all(parameter.requires_grad for parameter in problem.model.parameters())


def test_a_mistyped_layer_lists_near_names():
    model = nn.Sequential()
    model.backbone = convnet(IMAGE)
    with pytest.raises(InputError, match=r"no layer 'bakbone.3'.*are: backbone.3"):
        GradCam(layer="bakbone.3")(problem_for(IMAGE, model))


def test_layers_without_one_usable_feature_map_are_refused():
    model = convnet(IMAGE)
    model[3] = model[1]
    model[0].unused = nn.Identity()
    problem = problem_for(IMAGE, model)
    for layer, message in [(1, "more than once"), (6, "no feature map"), ("0.unused", "no effect")]:
        with pytest.raises(InputError, match=message):
            GradCam(layer=layer)(problem)


def test_a_signal_with_one_axis_is_refused():
    with pytest.raises(InputError, match="2 or 3 spatial axes"):
        GradCam(layer="0")(problem_for((1, 9), nn.Sequential(WeightedSum(torch.ones(1, 9)))))


@pytest.mark.parametrize("shape", [IMAGE, VOLUME])
def test_the_default_layer_is_the_last_feature_map_before_any_adaptive_pooling(shape):
    problem, method = problem_for(shape), GradCam()
    np.testing.assert_array_equal(method(problem), GradCam(layer="3")(problem))
    assert method.chosen_layer == "3"


def test_a_name_may_leave_out_wrappers_unless_that_is_ambiguous():
    wrapper = nn.Sequential()
    wrapper.network = convnet(IMAGE)
    expected = GradCam(layer="3")(problem_for(IMAGE))
    np.testing.assert_array_equal(GradCam(layer="3")(problem_for(IMAGE, wrapper)), expected)
    wrapper.network[0].extra, wrapper.network[2].extra = nn.ReLU(), nn.ReLU()
    with pytest.raises(InputError, match=r"are: network.0.extra, network.2.extra"):
        GradCam(layer="extra")(problem_for(IMAGE, wrapper))


def test_a_model_without_feature_maps_has_no_default_layer():
    model = nn.Sequential(nn.Identity(), nn.Flatten(), nn.Linear(int(np.prod(IMAGE)), 3))
    with pytest.raises(InputError, match="no layer with a feature map"):
        GradCam()(problem_for(IMAGE, model))


@pytest.mark.parametrize("bad", [{"grid": 4}, {"grid": [0, 2]}, {"grid": [4]}, {"layout": "last"}])
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        GradCam(**bad)(problem_for(IMAGE))
