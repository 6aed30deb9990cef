"""Any Captum attribution class as a method, so that adding one takes only a YAML file."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from captum.attr import Attribution, NoiseTunnel, PerturbationAttribution

from baselines.gradients import GradientBatches, TargetScore, differentiable, sum_channels
from baselines.layers import enlarged, find_layer
from mupax.checks import check_choice, check_count, check_flag, checked_chunk
from mupax.errors import InputError
from mupax.grid import ChunkGrid
from mupax.isolation import seeded_globals
from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass(kw_only=True)
class CaptumMethod(Method):
    """Perturbation classes explain the confidence, on the fast path; all others the score.

    Attributes:
        attribution: The dotted name of the class, such as `captum.attr.DeepLift`.
        constructor: Keywords for the class.
        arguments: Keywords for its `attribute`.
        layer: A dotted module name, for the classes that take a layer.
        chunk: Groups positions into features, for the classes that take a `feature_mask`.
        background: If given, this many training inputs are the `baselines`.
        noise_tunnel: If given, `NoiseTunnel` wraps the class, and gets these keywords.
        magnitude: Drop each channel's sign before the sum over channels.
    """

    attribution: str
    constructor: Mapping[str, Any] = field(default_factory=dict)
    arguments: Mapping[str, Any] = field(default_factory=dict)
    layer: str | None = None
    chunk: Sequence[int | None] | None = None
    background: int | None = None
    noise_tunnel: Mapping[str, Any] | None = None
    magnitude: bool = False

    libraries = ("captum",)

    def __post_init__(self) -> None:
        check_flag("magnitude", self.magnitude)
        self.constructor = _keywords("constructor", self.constructor)
        self.arguments = _keywords("arguments", self.arguments)
        built_with, called_with = list(self.constructor), list(self.arguments)
        if self.layer is not None:
            built_with.append("layer")
        if self.chunk is not None:
            self.chunk = checked_chunk(self.chunk)
            called_with.append("feature_mask")
        if self.background is not None:
            check_count("background", self.background)
            called_with.append("baselines")
        if self.noise_tunnel is not None:
            self.noise_tunnel = _keywords("noise_tunnel", self.noise_tunnel)
            known = tuple(inspect.signature(NoiseTunnel.attribute).parameters)
            for key in self.noise_tunnel:
                check_choice("a key of noise_tunnel", key, known[2:-1])
        kind = _attribution_class(self.attribution)
        self.needs_gradients = not issubclass(kind, PerturbationAttribution)
        self._check_call(kind, ["model"], built_with)
        self._check_call(kind.attribute, ["self", "inputs"], called_with)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        batches = GradientBatches(problem)
        with differentiable(problem.model):
            return [batches.run(partial(self._map, problem, target)) for target in problem.targets]

    def definitions(self) -> list[type]:
        return [type(self), _attribution_class(self.attribution)]

    def _check_call(self, function: Callable, positional: list[str], keywords: list[str]) -> None:
        try:
            inspect.signature(function).bind(*positional, **dict.fromkeys(keywords))
        except TypeError as error:
            raise InputError(f"{self.attribution}: {error}") from error

    def _map(self, problem: Problem, target: Any, batch_size: int) -> np.ndarray:
        explainer = self._explainer(problem, target)
        arguments = self._arguments(problem, explainer, batch_size)
        if self.noise_tunnel is not None:
            explainer, arguments = NoiseTunnel(explainer), {**arguments, **self.noise_tunnel}
        # With the parameters frozen, a layer has gradients only if the input asks for them.
        batch = problem.input.detach().clone()[None].requires_grad_()
        with seeded_globals(problem.seed):  # Every target gets the same draws.
            attribution = explainer.attribute(batch, **arguments).detach()[0].cpu().numpy()
        return enlarged(sum_channels(attribution, self.magnitude), problem.spatial_shape)

    def _explainer(self, problem: Problem, target: Any) -> Attribution:
        kind = _attribution_class(self.attribution)
        if self.layer is not None:
            layer = find_layer(problem.model, str(self.layer))
            return kind(TargetScore(problem, target), layer=layer, **self.constructor)
        if issubclass(kind, PerturbationAttribution):
            return kind(
                lambda batch: problem.confidence(problem.forward(batch), target)[:, None].to(batch),
                **self.constructor,
            )
        return kind(TargetScore(problem, target), **self.constructor)

    def _arguments(
        self, problem: Problem, explainer: Attribution, batch_size: int
    ) -> dict[str, Any]:
        offered = {
            "target": 0,
            "internal_batch_size": batch_size,
            "perturbations_per_eval": problem.forward.batch_size,
        }
        accepted = inspect.signature(explainer.attribute).parameters
        arguments: dict[str, Any] = {key: offered[key] for key in offered if key in accepted}
        if self.chunk is not None:
            labels = torch.from_numpy(ChunkGrid(problem.spatial_shape, self.chunk).labels())
            mask = labels.to(problem.input.device).expand(1, 1, *problem.spatial_shape)
            arguments["feature_mask"] = mask.contiguous()
        if self.background is not None:
            arguments["baselines"] = problem.background(self.background)
        return {**arguments, **self.arguments}


def _attribution_class(name: str) -> Any:
    try:
        kind = pkgutil.resolve_name(str(name))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"attribution {name!r} cannot be imported: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, Attribution)):
        raise InputError(f"attribution {name!r} is not a Captum attribution class")
    if "attribution_method" in inspect.signature(kind).parameters:
        raise InputError(
            f"{name} wraps another class: name that one as the attribution, and add "
            "`noise_tunnel: {nt_samples: 25}`"
        )
    return kind


def _keywords(name: str, values: Any) -> dict[str, Any]:
    """A plain dictionary with tuples for lists: YAML has no tuples, and Captum insists on them."""
    if not isinstance(values, Mapping):
        raise InputError(f"{name} must map keywords to values, got {values!r}")
    return {
        key: tuple(value) if isinstance(value, Sequence) and not isinstance(value, str) else value
        for key, value in values.items()
    }
