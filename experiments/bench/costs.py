"""Where MuPAX's own time goes."""

import statistics
import time
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor, nn

import mupax
from experiments.bench.part import (
    CPU,
    LITE0,
    ROUNDS,
    Bench,
    Measurement,
    medians,
    noise,
    photograph,
    seconds,
)
from experiments.devices import has_bfloat16
from mupax import FastForward


def overhead(bench: Bench) -> Iterator[Measurement]:
    """The share of a whole call, set-up included, that is not the model on masked inputs."""
    lite0 = bench.network("cats_dogs", 3, 2, LITE0)
    nearly_free = nn.Sequential(nn.AvgPool2d(1, stride=16), nn.Flatten(), nn.Linear(192, 2))
    cases: list[tuple[str, Any, dict[str, Any], float | None]] = [
        ("Lite0, fp32", lite0, {}, 0.05),
        ("Lite0, fp32, regression", lite0, {"estimator": "regression"}, 0.05),
        ("one linear layer", nearly_free, {}, None),
    ]
    ready = FastForward(lite0, photograph(), precision="bf16" if has_bfloat16(CPU) else "fp32")
    if ready.precision == "bf16":
        cases.append(("Lite0, bf16", lite0, {"precision": "bf16"}, 0.05))
        cases.append(("Lite0, bf16, fast path built beforehand", ready, {}, 0.05))
    for name, model, own, goal in cases:
        settings: dict[str, Any] = {"estimator": "paper"} | own
        mupax.explain(model, photograph(), 0, samples=64, **settings)
        rounds = [_time_outside_the_model(model, settings) for _ in range(ROUNDS)]
        share, spent = map(statistics.median, zip(*rounds, strict=True))
        detail = f"{1000 * spent:.0f} ms for 2000 masks"
        yield Measurement(name, "share of time outside the model", share, detail, at_most=goal)


def landmarks(bench: Bench) -> Iterator[Measurement]:
    config = bench.job("task=cephadoadu", "profile=laptop", "task.data.synthetic=20").task
    data = config.data.build().load(config.data_dir, config.cache_dir)
    task, sample = config.objective.build(dataset=data), data.test[0]
    targets, x = task.targets("true", sample, sample.label), torch.from_numpy(sample.load())
    forward = FastForward(bench.network("cephadoadu", 1, len(targets)), x)
    explain = partial(
        mupax.explain_targets, forward, x, loss=task.loss, chunk=(16, 16), samples=200
    )
    times = medians({"one": partial(explain, targets[:1]), "all": partial(explain, targets)})
    yield Measurement(
        f"{len(targets)} landmarks, small U-Net",
        "time over one landmark's",
        times["all"] / times["one"],
        f"{times['all']:.2f} s against {times['one']:.2f} s; 200 masks",
        at_most=1.5,
    )


def repeats(bench: Bench) -> Iterator[Measurement]:
    """Draws over forward passes, where equal masked inputs are common."""
    sparse = torch.zeros(1, 32, 32, 32)
    sparse[:, 10:22, 10:22, 10:22] = noise(12, 12, 12)
    cases = {
        "8 chunks": (noise(1, 32, 32, 32), 16),
        "64 chunks, 8 of them not blank": (sparse, 8),
    }
    for name, (x, side) in cases.items():
        forward = FastForward(bench.network("mosmed", 1, 2), x)
        draws = len(mupax.explain(forward, x, 0, chunk=(side,) * 3).losses)
        detail = f"{forward.passes} passes for {draws} masks"
        yield Measurement(name, "masks per forward pass", draws / forward.passes, detail)


def compiled(bench: Bench) -> Iterator[Measurement]:
    """What `compile=True` gains per mask, and how many masks repay its start."""
    x, masks = photograph(), 480
    networks = {
        "Lite0": bench.network("cats_dogs", 3, 2, LITE0),
        "ConvNeXt-Atto": bench.network("cats_dogs", 3, 2, "convnext_atto"),
    }
    for name, model in networks.items():
        started = time.perf_counter()
        paths = {"compiled": FastForward(model, x, compile=True)}
        wait = time.perf_counter() - started
        paths["usual"] = FastForward(model, x)
        if "compile" not in paths["compiled"].rewrites:
            continue
        times = medians(
            {
                key: partial(mupax.explain, paths[key], x, 0, chunk=(8, 8), samples=masks)
                for key in paths
            }
        )
        saving = (times["usual"] - times["compiled"]) / masks
        repaid = (
            f"repaid after {round(wait / saving, -3):,.0f} masks" if saving > 0 else "never repaid"
        )
        detail = f"{wait:.0f} s to compile, {repaid}"
        yield Measurement(
            f"{name}, fp32", "speed when compiled", times["usual"] / times["compiled"], detail
        )


def _time_outside_the_model(model: Any, settings: dict[str, Any]) -> tuple[float, float]:
    """As a share of the call, and in seconds."""
    consume, x, inside = FastForward.consume, photograph(), []

    def timed(forward: FastForward, batch: Tensor) -> Any:
        started = time.perf_counter()
        outputs = consume(forward, batch)
        inside.append(time.perf_counter() - started)
        return outputs

    with patch.object(FastForward, "consume", timed):
        total = seconds(lambda: mupax.explain(model, x, 0, **settings))
    return 1 - sum(inside) / total, total - sum(inside)
