"""The methods that `--method` names: their settings, and their maps of one input."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

import mupax
from experiments.config.component import Component, with_resolved_chunk
from experiments.config.compose import Composer
from experiments.config.devices import precision_for
from experiments.config.job import flattened
from experiments.config.overrides import key_of, value_of
from experiments.config.schema import MethodKeys, check_name
from experiments.explain.models import Model
from mupax.files import atomic_write
from mupax.grid import ChunkGrid
from mupax.models.masking import MaskedModel
from mupax.models.network import Network
from mupax.plots.content import InputView, Map, laid_out, standing_out
from mupax.ranking import best, ranks
from mupax.structures import as_array
from tasks.progress import notify

FLAT = "The map is the same everywhere, and so says nothing."
# Methods take their defaults from `task.*`, so a model without a task supplies those keys.
WITHOUT_TASK = ("task.chunk=auto", "task.samples=2000", "task.layers.last=auto")


@dataclass(frozen=True)
class ChosenMethod:
    """`keep` is the share to mark in the picture, if the user gave one."""

    name: str
    label: str
    component: Component
    seed: int
    precision: str
    compile: bool
    keep: float | None

    @property
    def is_mupax(self) -> bool:
        return self.component.definition is mupax.MuPAXMethod


def chosen_methods(flags: Namespace, composer: Composer) -> list[ChosenMethod]:
    """Of several methods, each takes the `method.` overrides for which it has a key."""
    listed = value_of("method", flags.overrides) or flags.method
    names = list(dict.fromkeys(name.strip() for name in listed.split(",")))
    for name in names:
        check_name("method", name, composer.options("method"))
    overrides = [f"method.samples={flags.samples}"] * (flags.samples is not None)
    overrides += [one for one in flags.overrides if key_of(one) != "method"]
    own = [one for one in overrides if key_of(one).startswith("method.")]
    task = [f"task={flags.model}"] if flags.model in composer.options("task") else WITHOUT_TASK
    shared = [*task, *(one for one in overrides if one not in own)]
    keys = {
        name: flattened(composer.resolved([*shared, f"method={name}"])[0]) for name in names if own
    }
    methods = []
    for name in names:
        # One that no method has goes to the first, whose config then refuses it by name.
        unknown = [one for one in own if not any(key_of(one) in keys[each] for each in names)]
        taken = [one for one in own if key_of(one) in keys[name]] + unknown * (name == names[0])
        config = composer.resolved([*shared, f"method={name}", *taken])[0]
        methods.append(_chosen(name, config, [*map(key_of, overrides)], flags.paper))
    if flags.fill is not None and not any(method.is_mupax for method in methods):
        raise mupax.InputError("--fill is MuPAX's; for LIME, pass method.fill=NUMBER")
    return methods


def _chosen(name: str, config: dict[str, Any], given: Sequence[str], paper: bool) -> ChosenMethod:
    node, given_names = config["method"], {key.rpartition(".")[2] for key in given}
    if name == "mupax" and not paper:  # Its file holds the paper's settings, and not the default.
        node = {key: one for key, one in node.items() if key in (*given_names, "_target_", "label")}
    keep = config["method"]["mask"]["keep"] if "keep" in given_names else None
    component = Component.from_node("method", node, MethodKeys.__annotations__)
    label, hardware = node["label"] or name, (config["precision"], config["compile"])
    return ChosenMethod(name, label, component, config["seed"], *hardware, keep)


def run_mupax(
    method: ChosenMethod, masked: MaskedModel, call: dict[str, Any], axes: dict, path: Path
) -> tuple[InputView, Map]:
    """`call` holds the arguments of `mupax.explain`. The explanation is written to `path`."""
    settings = {
        key: one for key, one in method.component.build().settings.items() if one is not None
    }
    axis, sizes = masked.layout.channel_axis, settings.get("chunk")
    if axis and isinstance(sizes, list):  # The config's chunk has no entry for the channels.
        at = len(sizes) - (masked.input.values.ndim - 1 - axis)
        settings["chunk"] = [*sizes[:at], None, *sizes[at:]] if at > 0 else sizes
    keywords: dict[str, Any] = call | {"channel_axis": axis} | settings
    found = mupax.explain(
        **keywords,
        seed=method.seed,
        precision=precision_for(mupax.MuPAXMethod, method.precision, masked.device),
        compile=method.compile,
    )
    found.save(path)
    settings |= {"estimator": found.estimator, "samples": len(found.losses)}
    _describe(method.label, settings | {"fill": " and ".join(found.fills)} | settings)
    return found.content(method.keep, **axes)


def run_rival(
    method: ChosenMethod, masked: MaskedModel, model: Model, axes: dict, path: Path
) -> tuple[InputView, Map]:
    """The input and the map are written to `path`."""
    network, layout, (target,) = Network(masked), masked.layout, masked.targets
    x, is_listed = network.example, layout.kind in ("text", "table")
    component = with_resolved_chunk(method.component, x.shape[1:])
    if is_listed and "chunk" not in component.settings:
        raise mupax.InputError(
            f"{method.label} cannot mask the parts of a {layout.kind} one by one; choose from "
            "mupax, occlusion, kernel_shap and random"
        )
    component = component.with_settings(chunk=[1]) if is_listed else component
    _describe(method.label, component.settings)
    rival, trained = component.build(), model.trained
    precision = precision_for(rival, method.precision, masked.device)
    problem = mupax.Problem(
        network,
        mupax.FastForward(network, x, precision=precision, compile=method.compile),
        x,
        [target.value],
        network.loss,
        trained.objective.score if trained else network.score,
        method.seed,
        # Without training data, the only background there is to give is a blank input.
        trained.background if trained else lambda _: torch.zeros_like(x)[None],
        layout.kind,
    )
    (values,) = rival(problem)
    if component.settings.get("layer") == "auto" and hasattr(rival, "chosen_layer"):
        layer = rival.chosen_layer.removeprefix("bound.model.")
        notify(f"Using the layer {layer}; method.layer= sets another")
    more = {"names": layout.names, "target": target.value}
    with atomic_write(path) as file:
        arrays: dict[str, Any] = {
            name: as_array(one) for name, one in more.items() if one is not None
        }
        np.savez_compressed(file, input=x.cpu().numpy(), saliency=values, **arrays)
    return _content(method, masked, values, axes)


def _content(
    method: ChosenMethod, masked: MaskedModel, values: np.ndarray, axes: dict
) -> tuple[InputView, Map]:
    layout, x, grid = masked.layout, masked.input.values, masked.grid
    if layout.kind not in ("text", "table"):
        grid = ChunkGrid(
            x.shape, [None if at == layout.channel_axis else 1 for at in range(x.ndim)]
        )
    values, keep = values.reshape(grid.shape), method.keep
    kept = standing_out(values) if keep is None else best(ranks(values, method.seed), keep)
    doubts = () if np.ptp(values) else (FLAT,)
    for doubt in doubts:
        notify(f"mupax: warning: {method.label}: {doubt}")
    by_chunk = Map(values, method.label, None, kept & (not doubts), keep, doubts=doubts)
    facts = {"kind": layout.kind, "names": layout.names, "cells": masked.input.cells}
    return laid_out(x, layout.channel_axis, grid, by_chunk, facts, axes)


def _describe(label: str, settings: dict[str, Any]) -> None:
    listed = ", ".join(f"{key}={one}" for key, one in settings.items() if one is not None)
    print(f"{label}: {listed or 'no settings'}", flush=True)
