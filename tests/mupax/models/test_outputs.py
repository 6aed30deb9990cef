"""Outputs of any structure and meaning give the map of the logits behind them."""

import collections
import dataclasses
import re

import numpy as np
import pytest
import torch
from torch import nn

import mupax
from tests.mupax.networks import Around, planted

pytestmark = pytest.mark.filterwarnings("error::mupax.MuPAXWarning")
X = torch.linspace(0.9, 1, 256).view(1, 16, 16)
Pair = collections.namedtuple("Pair", "aux logits")


@dataclasses.dataclass(frozen=True)
class Result:
    features: torch.Tensor
    logits: torch.Tensor


def explained(ending, sign=1, **settings):
    model = Around(planted(sign), lambda net, x: ending(net(x)))
    return mupax.explain(model, X, **{"chunk": (4, 4), "samples": 100} | settings)


@pytest.mark.parametrize(
    ("ending", "output"),
    [
        (lambda z: {"hidden": -z, "logits": z}, None),
        (lambda z: {"y": z, "features": z[..., None].expand(-1, 2, 2)}, None),
        (lambda z: Pair(-z, z), None),
        (lambda z: Result(-z, z), None),
        (lambda z: (z, z.mean()), None),
        (lambda z: (z,), None),
        (list, None),
        (lambda z: list(z.split(1)), None),
        (lambda z: [{"logits": row} for row in z], None),
        (lambda z: z.tolist(), None),
        (lambda z: z[..., None, None], None),
        (lambda z: {"a": -z, "b": z}, "b"),
        (lambda z: [-z, z], -1),
        (lambda z: [{"a": -row, "b": row} for row in z], "b"),
        (lambda z: torch.stack([-z, z], 1), lambda out: out[:, 1]),
        (lambda z: z.softmax(1), None),
        (lambda z: z.log_softmax(1), None),
        (lambda z: z.softmax(1).numpy(), None),
    ],
)
@pytest.mark.parametrize("batch_size", [None, 2])
def test_logits_are_found(ending, output, batch_size):
    e = explained(ending, output=output, batch_size=batch_size)
    np.testing.assert_allclose(e.losses, explained(lambda z: z).losses, rtol=1e-4)


@pytest.mark.parametrize(
    "ending",
    [
        lambda z: z[:, 1:].sigmoid(),
        lambda z: z.softmax(1)[:, 1],
        lambda z: nn.functional.logsigmoid(z[:, 1:]),
    ],
)
def test_a_low_probability_is_class_zero(ending):
    e = explained(ending, sign=-1)
    assert (e.target, e.scores.argmax()) == (0, 6)
    np.testing.assert_allclose(e.losses, explained(lambda z: z, sign=-1).losses, rtol=1e-3)


def test_independent_probabilities_do_not_compete():
    def labels(z):
        return torch.stack([z[:, 1] - 3, z[:, 1]], 1)

    alone = explained(lambda z: z[:, 1], target=1).losses
    np.testing.assert_allclose(explained(lambda z: labels(z).sigmoid()).losses, alone, rtol=1e-3)
    stated = explained(labels, loss="binary_cross_entropy")
    np.testing.assert_allclose(stated.losses, alone, rtol=1e-5)


def test_a_small_logit_from_a_linear_layer_raises_no_doubt():
    head = nn.Linear(2, 1)
    head.weight.data, head.bias.data = torch.tensor([[0, 0.1]]), torch.tensor([0.4])
    e = explained(head)
    assert e.unmasked_loss == pytest.approx(-head(planted()(X[None])).sigmoid().log().item())


@pytest.mark.parametrize(
    ("ending", "settings", "message"),
    [
        (lambda z: 1 / (1 + np.exp(-z[:, 1].numpy())), {}, "may be probabilities.*loss="),
        (lambda z: z.softmax(1), {"loss": "cross_entropy"}, "model gives probabilities"),
        (lambda z: (z, -z), {}, "entry 0 is explained.*output="),
        (lambda z: (z[:, 1] * 1000).long(), {"target": 0}, "whole numbers"),
    ],
)
def test_a_doubt_names_the_argument_that_settles_it(ending, settings, message):
    with pytest.warns(mupax.MuPAXWarning) as caught:
        explained(ending, **settings)
    assert re.search(message, str(caught[0].message))


@pytest.mark.parametrize(
    ("ending", "output", "message"),
    [
        (lambda z: {"a": z, "b": z}, None, r"a: \(1, 2\).*output="),
        (lambda z: {"a": z}, "b", "output='b' is not in a dict of a"),
        (lambda z: torch.stack([z, z], 1), None, "output="),
        (lambda z: np.array(["cat"] * len(z)), None, "predict_proba"),
    ],
)
def test_outputs_that_cannot_be_read_are_refused(ending, output, message):
    with pytest.raises(mupax.InputError, match=message):
        explained(ending, output=output)


def test_a_loss_of_ones_own_gets_the_outputs_as_they_are():
    def loss(outputs, target):
        return (outputs["a"][:, 1] - target["a"][1]).abs()

    e = explained(lambda z: {"a": z, "b": None}, loss=loss)
    np.testing.assert_allclose(e.losses, explained(lambda z: z[:, 1], loss="mae").losses)
    assert e.unmasked_loss == 0


@pytest.mark.parametrize("batch_size", [1, 2, 3])
def test_the_fast_path_joins_lists_by_row_or_by_part(batch_size):
    def forward(net, x):
        z = net(x)
        boxes = [{"boxes": row.repeat(int(row[1] > 1), 2)} for row in z]
        return {"rows": boxes, "parts": [z, -z], "part": [z], "array": z.detach().numpy()}

    model, batch = Around(planted(), forward), X * torch.linspace(0, 1, 6).view(6, 1, 1, 1)
    found = mupax.FastForward(model, X, batch_size=batch_size)(batch)
    torch.testing.assert_close(found, model(batch))
