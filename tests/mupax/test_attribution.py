import numpy as np
import pytest
import quantus
import torch
from captum.metrics import sensitivity_max
from torch import nn

import mupax
from tests.mupax.networks import Around, planted

pytestmark = pytest.mark.filterwarnings("error::mupax.MuPAXWarning")
SETTINGS = {"chunk": (4, 4), "samples": 100}
BATCH = torch.linspace(0.9, 1, 512).view(2, 1, 16, 16)


def chunks(maps):
    return nn.functional.avg_pool2d(torch.as_tensor(maps), 4).flatten(1)


@pytest.mark.parametrize("settings", [SETTINGS, {}], ids=["paper", "default"])
def test_target_zero_is_the_only_column_whatever_the_other_rows_ask(settings):
    explainer = mupax.MuPAX(Around(planted(), lambda net, x: net(x)[:, 1:]), **settings)
    alone = explainer.attribute(BATCH, target=0)
    assert chunks(alone).argmax(1).tolist() == [6, 6]
    torch.testing.assert_close(explainer.attribute(BATCH, target=[0, 1]), alone)


def test_the_default_is_that_of_explain_and_ranks_dark_evidence_first():
    model, image = Around(planted(), lambda net, x: net(1 - x)), BATCH[:1].clone()
    image[..., 4:8, 8:12] = 0.05
    maps = mupax.MuPAX(model).attribute(image, 1)
    np.testing.assert_array_equal(maps[0], mupax.explain(model, image[0], 1).scores)
    assert chunks(maps).argmax() == 6


def test_negative_inputs_rank_rightly_without_the_factor_x():
    model = Around(planted(), lambda net, x: net(-x))
    with pytest.warns(mupax.MuPAXWarning, match="multiply_by_inputs=False"):
        chi = mupax.MuPAX(model, multiply_by_inputs=True, **SETTINGS).attribute(-BATCH)
    explainer = mupax.MuPAX(model, **SETTINGS)
    scores = explainer.attribute(-BATCH)
    torch.testing.assert_close(chi, -BATCH * scores)
    assert chunks(scores).argmax(1).tolist() == [6, 6]
    np.testing.assert_allclose(explainer(model, -BATCH.numpy(), np.ones(2, int)), scores, 1e-6)


def test_token_ids_are_never_multiplied():
    bag = nn.EmbeddingBag(1000, 2)
    bag.weight.data = torch.arange(2000.0).cos().view(1000, 2) / 20
    bag.weight.data[1] = torch.tensor([-20.0, 20])
    ids = torch.tensor([[900, 500, 1, 700, 30, 40, 800, 999, 600, 77, 88, 99]])
    with pytest.warns(mupax.MuPAXWarning, match="token ids"):
        assert mupax.MuPAX(bag, multiply_by_inputs=True).attribute(ids).argmax() == 2


def test_each_row_gets_its_part_of_the_further_arguments():
    model = Around(planted(), lambda net, x, sign, gain: net(x) * sign[:, None] * gain)
    explainer = mupax.MuPAX(model, multiply_by_inputs=True, **SETTINGS)
    maps = explainer.attribute(BATCH, 1, (torch.tensor([1, -1]), 0.5))
    for row, sign in enumerate([0.5, -0.5]):
        alone = mupax.explain(lambda x, s=sign: planted()(x) * s, BATCH[row], 1, **SETTINGS)
        np.testing.assert_allclose(maps[row], alone.saliency, rtol=1e-5)


def test_captum_and_quantus_take_it_as_their_explainer():
    torch.manual_seed(0)
    model = nn.Sequential(nn.Flatten(), nn.Linear(64, 3)).eval()
    inputs, targets = torch.rand(2, 1, 8, 8), torch.tensor([0, 2])
    explainer = mupax.MuPAX(model, chunk=(2, 2), samples=200, multiply_by_inputs=False)

    sensitivity = sensitivity_max(explainer.attribute, inputs, target=targets, n_perturb_samples=3)
    assert ((sensitivity > 0) & (sensitivity < 0.5)).all()

    metric = quantus.Sparseness(disable_warnings=True)
    found = metric(model, inputs.numpy(), targets.numpy(), explain_func=explainer, device="cpu")
    given = explainer.attribute(inputs, targets).numpy()
    assert np.allclose(found, metric(model, inputs.numpy(), targets.numpy(), a_batch=given))
