"""A user's own class or function, named in a config."""

import pytest

from baselines.ig import IntegratedGradients
from experiments.config.component import Component
from experiments.store.keys import component_digest
from mupax import InputError


def loose(first, *rest, size: int = 1, bias=False, signed: bool = True, part=None):
    return {
        "first": first,
        "rest": rest,
        "size": size,
        "bias": bias,
        "signed": signed,
        "part": part,
    }


def component(**settings):
    return Component("method", f"{__name__}.loose", settings)


def test_loose_annotations_bind_nothing_but_a_flag_means_what_it_says():
    built = component(first="${text}", size=0.5, bias="auto", signed="off").build()
    assert [built[name] for name in ("first", "size", "bias")] == ["${text}", 0.5, "auto"]
    assert built["signed"] is False


def test_hydras_own_keys_keep_their_meaning():
    part = {"_target_": "builtins.max", "_args_": [3], "_partial_": True}
    built = component(_args_=[1, 2], _convert_="all", part=[part]).build()
    assert (built["first"], built["rest"], built["part"][0](2)) == (1, (2,), 3)
    assert component(first=1, _recursive_=False, part=part).build()["part"] == part


def test_a_nested_target_that_does_not_load_is_named():
    with pytest.raises(InputError, match=r"method: cannot load math\.sqr"):
        component(first=1, part={"_target_": "math.sqr"}).build()


def test_the_digest_follows_the_code_of_a_nested_target(monkeypatch):
    wrapper = component(first={"inner": {"_target_": "baselines.ig.IntegratedGradients"}})
    before = component_digest(wrapper)
    monkeypatch.setattr(IntegratedGradients, "result_version", -1)
    assert component_digest(wrapper) != before
