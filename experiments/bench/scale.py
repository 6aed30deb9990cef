"""Time and memory as the masks and the input grow. Each case has a process of its own."""

import multiprocessing
import re
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import nn

import mupax
from experiments.bench.part import Bench, Measurement, noise, seconds, without_expected_warnings
from tasks.progress import notify

IMAGE, VOLUME = (3, 128, 128), (1, 512, 512, 48)
GIGABYTE = 1e9


class Usage(NamedTuple):
    """Peak resident bytes of the process: with the model alone, and then with the explanation."""

    seconds: float
    model_peak: int
    peak: int


def scale(_bench: Bench) -> Iterator[Measurement]:
    if sys.platform not in ("linux", "darwin"):
        notify("Skipping scale: it reads the peak memory on Linux and macOS alone")
        return
    for estimator in ("paper", "regression"):
        few, many = (_isolated(IMAGE, masks, estimator) for masks in (2000, 20_000))
        case = f"20,000 masks over 2,000, {estimator}"
        detail = f"{many.seconds:.2f} s against {few.seconds:.2f} s"
        yield Measurement(case, "time", many.seconds / few.seconds, detail, at_most=11)
        detail = f"{many.peak / 1e6:.0f} MB against {few.peak / 1e6:.0f} MB"
        yield Measurement(case, "peak memory", many.peak / few.peak, detail, at_most=1.1)
        volume = _isolated(VOLUME, 400, estimator)
        yield Measurement(
            f"512x512x48 in 24,576 chunks, {estimator}",
            "GB above the model's own need",
            (volume.peak - volume.model_peak) / GIGABYTE,
            f"400 masks in {volume.seconds:.0f} s",
            at_most=2,
        )


def _isolated(*case: Any) -> Usage:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_usage, *case).result()


def _usage(shape: tuple[int, ...], masks: int, estimator: str) -> Usage:
    """On a model so cheap that it cannot hide MuPAX's own cost."""
    torch.manual_seed(0)
    axes = len(shape) - 1
    conv, pool = (
        (nn.Conv2d, nn.AdaptiveAvgPool2d) if axes == 2 else (nn.Conv3d, nn.AdaptiveAvgPool3d)
    )
    model = nn.Sequential(
        conv(shape[0], 8, 4, stride=4), nn.ReLU(), pool(4), nn.Flatten(), nn.Linear(8 * 4**axes, 2)
    )
    x, settings = noise(*shape), {"chunk": (8,) * axes, "estimator": estimator}
    with torch.no_grad():
        model(x[None])
    model_peak = _peak_bytes()
    with without_expected_warnings():  # A spawned process does not inherit its parent's filters.
        mupax.explain_targets(model, x, [0], samples=20, **settings)  # Warm-up.
        took = seconds(lambda: mupax.explain_targets(model, x, [0], samples=masks, **settings))
    return Usage(took, model_peak, _peak_bytes())


def _peak_bytes() -> int:
    if sys.platform == "darwin":
        import resource  # Windows has no such module.

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, a child's ru_maxrss starts at its parent's.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
