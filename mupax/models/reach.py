"""The modules that a model runs without holding them as its children, as a lambda does.

They too must be in eval mode, and keep their statistics.
"""

import functools
import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import nn

from mupax.isolation import borrowed, uncompiled

DEPTH = 4
LONGEST_CONTAINER = 64


def modules_named_by(value: Any, depth: int = DEPTH) -> Iterator[nn.Module]:
    """Through closures, globals, partials and attributes. This finds what no hook would see: a
    TorchScript module, or one whose `forward` or other method is called directly."""
    if isinstance(value, nn.Module):
        yield value
    elif isinstance(value, torch.ScriptMethod):
        yield torch.jit._recursive.wrap_cpp_module(value.owner)
    elif depth:
        for one in _references(value):
            yield from modules_named_by(one, depth - 1)


@contextmanager
def borrowing_all_that_run(model: nn.Module) -> Iterator[list[nn.Module]]:
    """Borrow the model, and every other module as it is called. Gives a list of those others."""
    known, others, thread = set(model.modules()), [], threading.get_ident()
    with ExitStack() as stack:

        def borrow(module: nn.Module, _: Any) -> None:
            if module not in known and threading.get_ident() == thread:
                known.update(module.modules())
                others.append(module)
                stack.enter_context(borrowed(module))

        stack.enter_context(borrowed(model))
        hook = nn.modules.module.register_module_forward_pre_hook(borrow)
        with hook, uncompiled(), _without_the_warning_of_global_hooks():
            yield others


@contextmanager
def _without_the_warning_of_global_hooks() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Using `torch.compile.*global hooks")
        yield


def _references(value: Any) -> list[Any]:
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if inspect.ismethod(value):
        return [value.__self__, value.__func__]
    if inspect.isfunction(value):
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        return [*named, *(value.__closure__ or ()), *(value.__defaults__ or ())]
    if type(value).__name__ == "cell":
        try:
            return [value.cell_contents]
        except ValueError:  # Not yet assigned.
            return []
    if isinstance(value, list | tuple | dict):
        held = value.values() if isinstance(value, dict) else value
        return list(held) if len(value) <= LONGEST_CONTAINER else []
    if inspect.ismodule(value) or inspect.isclass(value):
        return []
    return list(getattr(value, "__dict__", {}).values())
