import numpy as np
import pytest
import torch

from tests.baselines.configured import build
from tests.baselines.networks import IMAGE, problem_for
from tests.baselines.test_partitions import FILLS


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(
    "name", ["hsic", "kernel_shap", "lime", "mupax_tuned", "occlusion", "rise"]
)
def test_the_model_sees_the_fill_where_the_input_is_hidden(name, fill):
    if (name, fill) == ("lime", "mean"):
        pytest.skip("that is each segment's mean, which test_lime.py compares with the library's")
    problem, seen = problem_for(IMAGE, targets=[0]), []
    problem.model.register_forward_pre_hook(lambda _, given: seen.append(given[0].clone()))
    problem = problem_for(IMAGE, problem.model, targets=[0])
    seen.clear()
    build(name, samples=40, fill=fill)(problem)
    x, shown = problem.input.numpy(), torch.cat(seen[-2:]).numpy()
    change = FILLS[fill](x) - x
    # One share of the way from the input to the fill, in all three channels.
    share = ((shown - x) * change).sum(axis=1) / np.square(change).sum(axis=0)
    np.testing.assert_allclose(shown, x + share[:, None] * change, atol=1e-4)
    assert share.max() == pytest.approx(1, abs=1e-2)
