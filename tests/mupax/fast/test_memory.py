import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from mupax import FastForward
from mupax.fast.memory import Batches


@given(*[st.integers(1, 40)] * 4)
def test_every_row_is_done_once_whichever_of_two_stages_runs_out(rows, size, outer, inner):
    batches = Batches(size)

    def within(limit, piece):
        if len(piece) > limit:
            raise MemoryError
        return list(piece)

    def both(piece):
        return batches.run(lambda part: within(inner, part), within(outer, piece))

    done = [row for pieces in batches.run(both, range(rows)) for piece in pieces for row in piece]
    assert done == list(range(rows))
    assert min(batches.size, rows) <= min(outer, inner)


def test_a_failure_at_every_size_leaves_the_size_alone():
    batches = Batches(8)
    with pytest.raises(ZeroDivisionError):
        batches.run(lambda piece: 1 / 0, range(20))
    assert batches.size == 8


def test_a_gradient_batch_counts_every_layer_unless_the_size_was_given():
    model = nn.Sequential(nn.Conv1d(1, 1, 1), *(nn.Tanh() for _ in range(62))).to("meta")
    x = torch.empty(1, 2**20, device="meta")
    assert FastForward(model, x).gradient_batch_size == 16  # Of 256 MiB each, in 4 GiB.
    assert FastForward(model, x, batch_size=99).gradient_batch_size == 99


def test_a_missing_engine_halves_the_batch_but_blames_no_size_if_none_helps():
    def call(piece):
        if len(piece) > fits:
            raise RuntimeError("GET was unable to find an engine to execute this computation")

    batches, fits = Batches(8), 0
    with pytest.raises(RuntimeError, match="unable to find an engine"):
        batches.run(call, range(20))
    assert batches.size == 8
    fits = 5
    batches.run(call, range(20))
    assert batches.size == 4
