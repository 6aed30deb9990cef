"""Grad-CAM on real architectures, against the library told the layer and the layout by hand."""

import dataclasses
from functools import partial

import numpy as np
import pytest
import timm.models as timm
import torch
from pytorch_grad_cam import GradCAM
from pytorch_grad_cam.utils.model_targets import ClassifierOutputTarget
from scipy.ndimage import zoom
from timm.models.deit import VisionTransformerDistilled
from torch import nn
from torchvision import models as vision
from torchvision.models.convnext import CNBlockConfig

from baselines.gradcam import GradCam
from mupax import InputError
from mupax.isolation import seeded_globals
from tests.baselines.networks import problem_for

WIDE, SQUARE = (3, 32, 48), (3, 32, 32)
VIT = {"img_size": WIDE[1:], "patch_size": 8, "embed_dim": 16, "depth": 2, "num_heads": 2}
SWIN = {"embed_dim": 8, "depths": [2, 2], "num_heads": [1, 2]}
HF_VIT = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "patch_size": 8}


class Wrapper(nn.Module):
    def __init__(self, inner):
        super().__init__()
        self.before, self.inner = nn.Identity(), inner

    def forward(self, x):
        outputs = self.inner(self.before(2 * x - 1))
        return getattr(outputs, "logits", outputs)


def channels_last(output):
    return output.permute(0, 3, 1, 2)


def tokens(first, *grid):
    def reshape(output):
        patches = output[:, first : first + int(np.prod(grid))]
        return patches.transpose(1, 2).reshape(1, -1, *grid)

    return reshape


def hf(name, **config):
    library = pytest.importorskip("transformers")
    settings = getattr(library, f"{name}Config")(num_labels=3, **config)
    return getattr(library, f"{name}ForImageClassification")(settings)


def torchvision_vit():
    model = vision.VisionTransformer(32, 8, 2, 2, 16, 32)
    nn.init.normal_(model.heads.head.weight)  # It starts as zero.
    return model


def timm_swin():
    return timm.SwinTransformer(img_size=32, patch_size=2, window_size=4, **SWIN)


def timm_convnext():
    return timm.ConvNeXt(depths=(1, 1, 1, 1), dims=(8, 8, 16, 16), ls_init_value=1.0)


class OwnTransformer(nn.Module):
    """Tokens first and batch second, and a class token at the end."""

    def __init__(self, axes=2, order=None):
        super().__init__()
        self.patches = (nn.Conv2d if axes == 2 else nn.Conv3d)(3, 16, 8, 8)
        self.token, self.order = nn.Parameter(torch.randn(1, 1, 16)), order
        self.block = nn.TransformerEncoderLayer(16, 2, 32, norm_first=True)
        self.head = nn.Linear(16, 3)

    def forward(self, x):
        patches = self.patches(x).flatten(2).permute(2, 0, 1)
        token = self.token.expand(1, len(x), 16)
        joined = [token, patches[self.order]] if self.order else [patches, token]
        return self.head(self.block(torch.cat(joined))[0 if self.order else -1])


def own_tokens(*grid):
    return lambda output: tokens(0, *grid)(output.transpose(0, 1))


LARGE = (3, 64, 96)
BLOCK = "blocks.1.norm1"
# The network, its input, the layer that one would name, and how one would reshape it.
CASES = {
    "timm resnet": (
        lambda: timm.ResNet(timm.resnet.BasicBlock, (1,) * 4, channels=(8,) * 4),
        LARGE, "layer4", None,
    ),
    "timm convnext": (timm_convnext, LARGE, "stages.3", None),
    "timm swin, as wide as its grid": (
        lambda: timm.SwinTransformer(img_size=64, patch_size=2, window_size=4, **SWIN),
        (3, 64, 64), "norm", channels_last,
    ),
    "timm swin": (timm_swin, SQUARE, "norm", channels_last),
    "timm vit": (lambda: timm.VisionTransformer(**VIT), WIDE, BLOCK, tokens(1, 4, 6)),
    "timm deit": (lambda: VisionTransformerDistilled(**VIT), WIDE, BLOCK, tokens(2, 4, 6)),
    "timm vit, 25 + 11 tokens": (
        lambda: timm.VisionTransformer(**VIT | {"img_size": 40}, reg_tokens=10),
        (3, 40, 40), BLOCK, tokens(11, 5, 5),
    ),
    "timm vit, mean of patches": (
        lambda: timm.VisionTransformer(**VIT, global_pool="avg"), WIDE, "blocks.1", tokens(1, 4, 6),
    ),
    "torchvision resnet": (
        lambda: vision.ResNet(vision.resnet.BasicBlock, [1] * 4), LARGE, "layer4", None,
    ),
    "torchvision convnext": (
        lambda: vision.ConvNeXt([CNBlockConfig(8, 16, 1), CNBlockConfig(16, None, 1)]),
        WIDE, "features", None,
    ),
    "torchvision swin": (
        lambda: vision.SwinTransformer([4, 4], window_size=[4, 4], **SWIN),
        WIDE, "norm", channels_last,
    ),
    "torchvision vit": (
        torchvision_vit, SQUARE, "encoder.layers.encoder_layer_1.ln_1", tokens(1, 4, 4),
    ),
    "hf resnet": (
        lambda: hf("ResNet", embedding_size=8, hidden_sizes=[8, 16], depths=[1, 1]),
        WIDE, "resnet.encoder.stages.1", None,
    ),
    "hf convnext": (
        lambda: hf("ConvNext", num_stages=2, hidden_sizes=[8, 16], depths=[1, 1]),
        WIDE, "convnext.encoder.stages.1", None,
    ),
    "hf swin": (
        lambda: hf("Swin", image_size=32, window_size=4, **SWIN),
        WIDE, "swin.layernorm", tokens(0, 4, 6),
    ),
    "hf vit": (
        lambda: hf("ViT", image_size=WIDE[1:], intermediate_size=32, **HF_VIT),
        WIDE, "1.layernorm_before", tokens(1, 4, 6),
    ),
    "own": (OwnTransformer, WIDE, "block.norm1", own_tokens(4, 6)),
    "own, 3D": (lambda: OwnTransformer(3), (3, 16, 32, 24), "block.norm1", own_tokens(2, 4, 3)),
}  # fmt: skip


def wrapped(make, shape):
    with seeded_globals(0):
        model = Wrapper(make()).eval()
    # Grad-CAM never calls `forward`, which takes longer to build than all the rest.
    return dataclasses.replace(problem_for(shape), model=model, targets=[0, 1, 2])


def directly(problem, layer, reshape):
    modules = dict(problem.model.inner.named_modules())
    # Transformers has renamed the list that holds a ViT's blocks between versions.
    module = modules.get(layer) or next(modules[one] for one in modules if one.endswith(layer))
    with pytest.MonkeyPatch.context() as patch, GradCAM(problem.model, [module], reshape) as cam:
        linear = partial(zoom, order=1, grid_mode=True, mode="nearest")  # For volumes.
        patch.setattr("pytorch_grad_cam.utils.image.zoom", linear)
        maps = [cam(problem.input[None], [ClassifierOutputTarget(t)])[0] for t in problem.targets]
    assert np.ptp(maps) > 0.9
    return np.stack(maps)


@pytest.mark.parametrize("case", CASES)
def test_the_layer_and_its_layout_are_found(case):
    make, shape, layer, reshape = CASES[case]
    problem = wrapped(make, shape)
    found, named = GradCam()(problem), GradCam(layer=layer)(problem)
    assert not any(module._forward_hooks for module in problem.model.modules())
    np.testing.assert_allclose(found, directly(problem, layer, reshape), atol=2e-3)
    np.testing.assert_allclose(named, found, atol=2e-3)


@pytest.mark.parametrize("shape", [LARGE, (3, 64, 64)])  # In the second, the layer is 8 x 8 x 8.
@pytest.mark.parametrize(
    ("layer", "reshape"),
    [
        ("stages.1", None),
        ("stages.1.blocks.0.norm", channels_last),
        ("stages.1.blocks.0.mlp", channels_last),
    ],
)
def test_convnext_has_both_layouts(shape, layer, reshape):
    problem = wrapped(timm_convnext, shape)
    maps = GradCam(layer=layer)(problem)
    np.testing.assert_allclose(maps, directly(problem, layer, reshape), atol=2e-3)


def test_a_block_that_returns_a_tuple_is_read():
    class Block(nn.Sequential):
        def forward(self, x):
            return super().forward(x), "more"

    class First(nn.Module):
        def forward(self, pair):
            return pair[0]

    problem = problem_for(WIDE)
    model = nn.Sequential(Block(*problem.model[:4]), First(), *problem.model[4:])
    maps = GradCam(layer="0")(dataclasses.replace(problem, model=model))
    np.testing.assert_array_equal(maps, GradCam(layer="3")(problem))


def test_tokens_without_a_gradient_and_attention_matrices_are_refused():
    problem = wrapped(lambda: timm.VisionTransformer(**VIT), WIDE)
    for layer in ("norm", "blocks.1"):
        with pytest.raises(InputError, match="patch tokens that get no gradient"):
            GradCam(layer=layer)(problem)
    # Its attention is 16 x 16, like its grid of patches.
    problem = wrapped(timm_swin, SQUARE)
    problem.model.inner.layers[1].blocks[0].attn.fused_attn = False
    with pytest.raises(InputError, match="no feature map"):
        GradCam(layer="layers.1.blocks.0.attn.softmax")(problem)


def test_tokens_in_an_unknown_order_are_refused_until_the_grid_is_given():
    problem = wrapped(lambda: OwnTransformer(order=[*range(23, -1, -1)]), WIDE)
    for layer in ("auto", "block.norm1"):
        with pytest.raises(InputError, match=r"cannot tell.*method\.grid"):
            GradCam(layer=layer)(problem)
    expected = directly(problem, "block.norm1", lambda out: tokens(1, 4, 6)(out.transpose(0, 1)))
    np.testing.assert_allclose(GradCam(grid=[4, 6])(problem), expected, atol=2e-3)


def test_a_given_layout_is_obeyed():
    problem = wrapped(timm_swin, SQUARE)
    maps = GradCam(layer="norm", layout="channels_first")(problem)
    np.testing.assert_allclose(maps, directly(problem, "norm", None), atol=2e-3)
