import torch

from tasks.models.images import linear_probe
from tests.tasks.data.stock import ARCHITECTURE, write_weights


def test_the_weights_hold_the_head_alone_and_are_enough(tmp_path):
    weights = str(write_weights(tmp_path / "weights.safetensors"))
    first, second = (linear_probe(1, 3, False, ARCHITECTURE, weights).eval() for _ in range(2))
    x, state = torch.rand(2, 1, 32, 32), first.state_dict()
    assert {name.partition(".")[0] for name in state} == {"normalise", "head"}
    assert not torch.equal(first(x), second(x))
    second.load_state_dict(state)
    assert torch.equal(first(x), second(x))
