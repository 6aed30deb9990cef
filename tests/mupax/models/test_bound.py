"""Whatever runs when called plainly is explained, and gets what it would have got."""

import functools

import numpy as np
import pytest
import torch
from torch import nn

import mupax
from tests.mupax.enumeration import drawn_masks
from tests.mupax.networks import Around, planted, small_cnn

pytestmark = pytest.mark.filterwarnings("error::mupax.MuPAXWarning")
X = torch.linspace(0.9, 1, 256).view(1, 16, 16)
SETTINGS = {"chunk": (4, 4), "samples": 100}


def plain_losses(model, x=X, target=1):
    """Each masked input on its own, through torch's own loss."""
    masks = torch.from_numpy(drawn_masks(16, 100)).view(-1, 4, 4)
    masks = masks.repeat_interleave(4, 1).repeat_interleave(4, 2)
    with torch.no_grad():
        logits = torch.cat([model((x * mask)[None]) for mask in masks])
    return -logits.double().log_softmax(1)[:, target].numpy()


def assert_explains(model, reference, x=X, **settings):
    e = mupax.explain(model, x, **SETTINGS | settings)
    np.testing.assert_allclose(e.losses, plain_losses(reference), rtol=1e-4)
    assert (e.target, e.scores.argmax()) == (1, 6)
    return e


def with_buffer(net, make):
    net.register_buffer("odd", make())
    return net


def in_inference_mode(make):
    with torch.inference_mode():
        return make()


def only_one(net, x):
    assert len(x) == 1
    return net(x)


def cramped(error, net, x):
    x.add_(1)
    if len(x) > 4:
        raise error
    return net(x - 1)


def exported(net, rows, free=False):
    shapes = ({0: torch.export.Dim.DYNAMIC},) if free else None
    return torch.export.export(net, (torch.rand(rows, 1, 16, 16),), dynamic_shapes=shapes).module()


CUBLAS = RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`")
CUDNN = RuntimeError("Unable to find a valid cuDNN algorithm to run convolution")
MODELS = {
    "compiled": lambda net: torch.compile(net, backend="eager"),
    "compiled in a lambda": lambda net: functools.partial(torch.compile(net, backend="eager")),
    "scripted": torch.jit.script,
    "frozen": lambda net: torch.jit.freeze(torch.jit.script(net)),
    "traced for one row": lambda net: torch.jit.trace(
        Around(net, lambda net, x: net(x.view(1, 1, 16, 16))), X[None]
    ),
    "exported": lambda net: exported(net, 2, free=True),
    "exported for one row": lambda net: exported(net, 1),
    "sparse buffer": lambda net: with_buffer(net, lambda: torch.eye(3).to_sparse()),
    "compressed buffer": lambda net: with_buffer(net, lambda: torch.eye(3).to_sparse_csr()),
    "expanded buffer": lambda net: with_buffer(net, lambda: torch.arange(3).expand(4, 3)),
    "meta buffer": lambda net: with_buffer(net, lambda: torch.ones(3, device="meta")),
    "inference weights": lambda _: in_inference_mode(lambda: with_buffer(planted(), X.clone)),
    "inference forward": lambda net: Around(net, torch.inference_mode()(lambda net, x: net(x))),
    "one row": lambda net: Around(net, only_one),
    "one row in a function": lambda net: functools.partial(only_one, net),
    "reads the first row": lambda net: Around(net, lambda net, x: net(x[:1])),
    "squeezes": lambda net: Around(net, lambda net, x: net(x).squeeze()),
    "cuBLAS": lambda net: Around(net, functools.partial(cramped, CUBLAS)),
    "cuDNN": lambda net: functools.partial(cramped, CUDNN, net),
    "MemoryError": lambda net: functools.partial(cramped, MemoryError(), net),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning", "ignore:Sparse")
@pytest.mark.parametrize("name", MODELS)
def test_whatever_runs_plainly_is_explained(name):
    assert_explains(MODELS[name](planted()), planted())


def test_a_function_with_its_own_loss_may_take_only_one_row():
    def loss(outputs, target):
        return -outputs.double().log_softmax(1)[:, target]

    assert_explains(functools.partial(only_one, planted()), planted(), target=1, loss=loss)


class Owner:
    def __init__(self, net):
        self.nets = {"main": net}

    def predict(self, batch):
        return self.nets["main"].forward(batch)


WRAPPERS = {
    "lambda": lambda net: lambda batch: net(batch),
    "partial": lambda net: functools.partial(lambda inner, batch: inner(batch), net),
    "bound method": lambda net: net.forward,
    "owner": lambda net: Owner(net).predict,
    "found only by running": lambda net: (lambda get: lambda b: get(0)(b))([net].__getitem__),
    "module without children": lambda net: Around(None, lambda _, x: net(x)),
    "closure over a child": lambda net: Around(net, lambda _, x: net(x)),
    "scripted": lambda net: torch.jit.script(net).forward,
}


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
@pytest.mark.parametrize("own_loss", [False, True])
@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapped_module_runs_in_eval_mode_and_keeps_its_statistics(name, own_loss):
    net, x = nn.Sequential(small_cnn(), nn.Dropout()).train(), torch.rand(3, 16, 16)
    before = [buffer.clone() for buffer in net.buffers()]
    loss = (lambda out, target: -out.log_softmax(1)[:, target]) if own_loss else None
    e = mupax.explain(WRAPPERS[name](net), x, 1, loss, **SETTINGS)
    assert all(module.training for module in net.modules())
    assert all(map(torch.equal, before, net.buffers()))
    np.testing.assert_allclose(e.losses, plain_losses(net.eval(), x), rtol=1e-4)


def test_a_module_that_scales_by_dtype_gets_the_bytes():
    model = Around(planted(), lambda net, x: net(x / 255 if x.dtype == torch.uint8 else x))
    x = (X * 255).byte()
    for given in (x, x.numpy()):
        e = mupax.explain(model, given, **SETTINGS)
        np.testing.assert_allclose(e.losses, plain_losses(model, x), rtol=1e-4)
    assert mupax.FastForward(model, x).dtype == torch.uint8


def test_bytes_that_the_module_refuses_are_cast_with_a_warning():
    with pytest.warns(mupax.MuPAXWarning) as caught:
        mupax.explain(planted(), (X * 255).byte(), **SETTINGS)
    assert "from 0 to 255" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:.*tied at", "ignore:.*torch.jit.script")
@pytest.mark.parametrize("wrap", [lambda bag: bag, torch.jit.script])
@pytest.mark.parametrize("dtype", [torch.int64, torch.int16])
def test_token_ids_stay_integers(wrap, dtype):
    bag, ids = nn.EmbeddingBag(20, 2), torch.tensor([3, 4, 5, 7, 9, 11, 2, 8])
    bag.weight.data = torch.arange(40.0).cos().view(20, 2) / 20
    bag.weight.data[7] = torch.tensor([-20.0, 20])
    e = mupax.explain(wrap(bag), ids.to(dtype), samples=100, estimator="paper")
    logits = bag(ids * torch.from_numpy(drawn_masks(8, 100))).detach().double()
    np.testing.assert_allclose(e.losses, -logits.log_softmax(1)[:, 1], rtol=1e-4)
    assert (e.kind, e.scores.argmax()) == ("text", 3)


@pytest.mark.parametrize("chunk", [(4, 4), (1, 1, 4, 4)])
def test_a_batch_axis_left_on_is_dropped(chunk):
    assert assert_explains(planted(), planted(), X[None], chunk=chunk).heatmap.shape == (16, 16)


def test_further_inputs_are_repeated_along_the_batch():
    sizes, shift = [], torch.tensor([[0.0, 1]])

    def forward(net, x, shift, *, scale, extra):
        sizes.append(len(x))
        return (torch.stack([net(x), shift]).sum(0) + extra["zero"]) * scale

    kwargs = {"scale": 2.0, "extra": {"zero": torch.zeros(())}}
    offset = torch.tensor([0.0, 1])
    model = Around(planted(), forward)
    assert_explains(model, lambda x: (model.net(x) + offset) * 2, args=(shift,), kwargs=kwargs)
    assert max(sizes) > 50


@pytest.mark.parametrize(
    ("model", "x", "message"),
    [
        (Around(planted(), lambda net, x, meta: net(x)), X, "meta.*args= or kwargs="),
        (planted(), X.expand(5, 1, 16, 16), r"\(1, 5, 1, 16, 16\).*the batch axis"),
        (small_cnn(), np.ones((16, 16, 3)), "3 channels.*wrap it in a function"),
        (planted(), "a cat", "tokenizer"),
    ],
)
def test_a_model_that_fails_plainly_is_refused_with_advice(model, x, message):
    with pytest.raises(mupax.InputError, match=message):
        mupax.explain(model, x, **SETTINGS)


class Recurrent(nn.Module):
    """Reads `(time, batch, 2)`, as torch's recurrent layers do by default."""

    def __init__(self, pool, columns):
        super().__init__()
        torch.manual_seed(0)
        self.body, self.pool, self.head = nn.GRU(2, 4), pool, nn.Linear(4, columns)

    def forward(self, x):
        return self.head(self.pool(self.body(x)[0]))


SERIES = torch.linspace(-1, 2, 12).view(6, 2)


@pytest.mark.parametrize("columns", [1, 3])
def test_a_model_that_wants_the_batch_second_is_refused(columns):
    with pytest.raises(mupax.InputError, match=r"axis 0 as the batch axis.*wrap it"):
        mupax.explain(Recurrent(lambda states: states[-1], columns), SERIES)


@pytest.mark.parametrize(
    "model",
    [
        Recurrent(lambda states: states.mean(1), 3),
        Around(
            Recurrent(lambda states: states[0], 3).head,
            lambda net, x: net(x[:, :2].flatten(1) + x.mean()),
        ),
    ],
)
def test_masks_do_not_leak_into_each_other_within_a_batch(model):
    with pytest.warns(mupax.MuPAXWarning, match="mixes the inputs of a batch"):
        e = mupax.explain(model, SERIES, 1)
    alone = mupax.explain(functools.partial(only_one, model), SERIES, 1)
    np.testing.assert_allclose(e.losses, alone.losses, rtol=1e-5)


def test_a_batch_axis_that_the_model_would_give_back_is_dropped():
    model = Around(nn.Linear(2, 1), lambda net, x: net(x.mean(1)))
    left_on, plain = (mupax.explain(model, x) for x in (SERIES[None], SERIES))
    np.testing.assert_array_equal(left_on.scores, plain.scores)


@pytest.mark.parametrize("settings", [{"loss": "mse"}, {"target": (2, 3)}])
def test_a_single_channel_is_no_batch_axis_to_a_model_that_gives_a_map(settings):
    e = mupax.explain(lambda batch: batch[:, 0] * 2, X, fill=0, **settings)
    assert e.input.shape == X.shape
