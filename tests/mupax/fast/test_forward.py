import threading
import types

import pytest
import timm
import torch
from torch import nn

import mupax
from mupax.fast.fusion import can_fuse_on
from mupax.models.masking import MaskedModel
from mupax.settings import Settings
from tests.mupax.networks import small_cnn, with_statistics

FUSED = ("fuse_activations",) if can_fuse_on(torch.device("cpu")) else ()
ALL = ("fold_batch_norm", "use_channels_last", *FUSED)


def checked(model, shape=(3, 8, 8), **options):
    """The fast path, after comparing it with the model on inputs that it has not probed."""
    batch = torch.rand(5, *shape)
    fast = mupax.FastForward(model, torch.zeros(shape), **options)
    torch.testing.assert_close(fast(batch), model.eval()(batch), rtol=1e-3, atol=1e-4)
    return fast


@pytest.mark.parametrize(("dimensions", "rewrites"), [(1, ALL[:1]), (2, ALL), (3, ALL)])
def test_rewrites_keep_the_outputs(dimensions, rewrites):
    fast = checked(small_cnn(dimensions), (3, *[8] * dimensions), batch_size=2)
    assert (fast.rewrites, fast.passes) == (rewrites, 5)


@pytest.mark.parametrize("name", ["tf_efficientnet_lite0", "resnet18"])
def test_every_batch_norm_of_a_timm_model_is_folded(name):
    model = with_statistics(timm.create_model(name, num_classes=3))
    fast = checked(model, (3, 33, 32))
    other_size = torch.rand(2, 3, 40, 47)
    torch.testing.assert_close(fast(other_size), model(other_size), rtol=1e-3, atol=1e-4)
    assert fast.rewrites == ALL
    assert not any(isinstance(module, nn.BatchNorm2d) for module in fast._model.modules())


class Odd(nn.Module):
    def __init__(self, ending):
        super().__init__()
        self.conv, self.norm, self.ending = nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), ending

    def forward(self, x):
        raw = self.conv(x)
        return self.ending(raw, self.norm(raw))


@pytest.mark.parametrize(
    ("ending", "rewrites"),
    [
        (lambda raw, normed: (raw + normed).mean((2, 3)), ALL[1:]),
        (lambda _, normed: normed.view(len(normed), -1), ("fold_batch_norm",)),
        (lambda raw, normed: (raw + normed).view(len(raw), -1), ()),
        (lambda _, normed: {"maps": normed, "means": (normed.mean(1),)}, ALL),
    ],
)
def test_a_rewrite_that_changes_the_model_is_left_out(ending, rewrites):
    assert checked(with_statistics(Odd(ending)), batch_size=2).rewrites == rewrites


def test_a_model_that_cannot_be_copied_still_runs():
    model = small_cnn()
    model.lock = threading.Lock()
    assert checked(model).rewrites == ()


def test_an_exported_program_runs():
    model, batch = small_cnn().eval(), torch.rand(4, 3, 8, 8)
    free_batch = ({0: torch.export.Dim.DYNAMIC},)
    program = torch.export.export(model, (batch,), dynamic_shapes=free_batch).module()
    torch.testing.assert_close(mupax.FastForward(program, batch[0])(batch), model(batch))


def test_bfloat16_is_close_and_does_not_tie_the_outputs():
    model, batch = small_cnn().eval(), torch.rand(200, 3, 8, 8)
    outputs = mupax.FastForward(model, batch[0], precision="bf16")(batch)
    assert 1e-5 < (outputs - model(batch)).abs().max() < 0.03
    assert len(outputs[:, 0].unique()) > 195


def test_bfloat16_falls_back_with_a_warning():
    model = nn.Sequential(Odd(lambda raw, _: (raw + 1000) - 1000), nn.Flatten(), nn.Linear(144, 2))
    with pytest.warns(mupax.MuPAXWarning, match="bfloat16"):
        assert checked(model, precision="bf16").precision == "fp32"


def test_the_batch_is_halved_when_memory_runs_out():
    class Cramped(nn.Module):
        def forward(self, x):
            if len(x) > 5:
                raise torch.OutOfMemoryError("CUDA out of memory")
            return x * 2

    fast, batch = mupax.FastForward(Cramped(), torch.ones(3), batch_size=32), torch.rand(40, 3)
    assert torch.equal(fast(batch), batch * 2)
    assert fast.batch_size == 4


def test_larger_activations_get_smaller_batches():
    sizes = [
        mupax.FastForward(small_cnn(), torch.ones(3, n, n)).batch_size for n in (64, 128, 1024)
    ]
    assert sizes[0] > 3 * sizes[1] > 3 * sizes[2] == 3


def test_a_compiled_model_runs_full_batches_and_is_checked_too(monkeypatch):
    sizes = []

    def backend(graph, _inputs):
        return lambda *inputs: (sizes.append(len(inputs[-1])), graph(*inputs))[1]

    real = torch.compile
    monkeypatch.setattr(torch, "compile", lambda model, **_: real(model, backend=backend))
    assert checked(small_cnn(), batch_size=2, compile=True).rewrites[-1] == "compile"
    assert len(sizes) == 1 + 2  # The check, then two of the three pieces of five inputs.

    monkeypatch.setattr(torch, "compile", lambda model, **_: lambda batch: model(batch) + 1)
    with pytest.warns(mupax.MuPAXWarning, match="outputs differ"):
        assert "compile" not in checked(small_cnn(), batch_size=2, compile=True).rewrites


def test_outputs_that_cannot_be_compared_get_no_rewrite():
    model = with_statistics(Odd(lambda raw, normed: types.SimpleNamespace(sum=raw + normed)))
    assert mupax.FastForward(model, torch.rand(3, 8, 8)).rewrites == ()


def test_outputs_without_a_batch_axis_survive_splitting():
    model = with_statistics(Odd(lambda _, normed: (normed, None)))
    assert checked(model, batch_size=1).rewrites == ALL


def test_bfloat16_must_resolve_what_varies_in_the_outputs():
    model = Odd(lambda raw, _: raw.mean((2, 3)) + 1000)
    model.norm = nn.Linear(6, 6)  # Last in line for single precision, so that the sum is not.
    with pytest.warns(mupax.MuPAXWarning, match="bfloat16"):
        checked(model, precision="bf16")


def test_a_users_hook_sees_the_values_of_the_original():
    class Tap:
        def keep(self, _module, _inputs, output):
            self.features = output.clone()

    model, tap, batch = small_cnn().eval(), Tap(), torch.rand(2, 3, 8, 8)
    model[0].register_forward_hook(tap.keep)
    mupax.FastForward(model, batch[0])(batch)
    torch.testing.assert_close(tap.features, nn.functional.conv2d(batch, *model[0].parameters()))


def test_a_layer_that_edits_its_weights_with_its_mode_is_restored_and_copied():
    class Merging(nn.Conv2d):
        def train(self, mode=True):
            self.weight.data += self.training - mode
            return super().train(mode)

    model, batch = nn.Sequential(Merging(3, 2, 1)), torch.rand(2, 3, 8, 8)
    before = model[0].weight.clone()
    fast = mupax.FastForward(model, batch[0])
    torch.testing.assert_close(model[0].weight, before)
    torch.testing.assert_close(fast(batch), model.eval()(batch))


@pytest.mark.parametrize("fill", [0.0, 0.5])
def test_masked_inputs_are_built_on_the_models_device(fill):
    settings = Settings(lambda outputs, _: outputs, chunk=(4, 4), fill=fill)
    masked = MaskedModel(small_cnn().to("meta"), torch.rand(3, 8, 8).numpy(), [0], settings, False)
    outputs = masked.fast_path(masked.masked(torch.eye(4, dtype=bool)))
    assert (outputs.device.type, outputs.shape) == ("meta", (4, 3))
