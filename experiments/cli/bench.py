"""`mupax bench`: MuPAX's time per mask against other libraries, and how it scales."""

import io
import multiprocessing
import re
import statistics
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from captum.attr import KernelShap, Lime
from lime.lime_image import LimeImageExplainer
from torch import Tensor, nn

import mupax
from experiments.config.compose import Composer
from experiments.config.devices import has_bfloat16
from experiments.store.manifest import hardware
from mupax.checks import check_choice
from mupax.files import write_text
from mupax.grid import ChunkGrid
from mupax.isolation import seeded_globals
from tasks.models.images import timm_classifier
from tasks.models.plain import small_classifier
from tasks.progress import notify

CPU = torch.device("cpu")
IMAGE, VOLUME, LARGE_VOLUME = (3, 128, 128), (1, 64, 64, 32), (1, 512, 512, 48)
# Each network's builder, input shape and masks. Speed does not depend on the weights.
NETWORKS: dict[str, tuple[Callable[[], nn.Module], tuple[int, ...], int]] = {
    "Lite0": (partial(timm_classifier, 3, 2, False, "tf_efficientnet_lite0"), IMAGE, 1000),
    "ResNet-18": (partial(timm_classifier, 3, 2, False, "resnet18"), IMAGE, 320),
    "ConvNeXt-Atto": (partial(timm_classifier, 3, 2, False, "convnext_atto"), IMAGE, 320),
    "Small 3D CNN": (
        partial(small_classifier, 1, 2, False, 3, [16, 16, 32, 32], [2, 1, 2, 1], maximum=True),
        VOLUME,
        320,
    ),
}
SCALES = [(IMAGE, 2000), (IMAGE, 20_000), (LARGE_VOLUME, 400)]
BATCH_SIZES = (8, 16, 32, 64)
CHUNK_SIDE, WARM_UP_MASKS, ROUNDS = 8, 64, 3

Row = dict[str, Any]


def bench(arguments: Namespace) -> int:
    parts = {"passes": passes, "scale": scale}
    names = arguments.only.split(",") if arguments.only else [*parts]
    for name in names:
        check_choice("--only", name, parts)
    out_dir = Composer().job(arguments.overrides).task.out_dir
    folder = (arguments.results or out_dir / "bench").expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    found = hardware(CPU)
    machine = f"{found['processor']}, {found['threads']} threads, torch {torch.__version__}"
    for name in names:
        notify(f"Measuring {name} on {machine}")
        with warnings.catch_warnings(action="ignore"), seeded_globals(0), torch.no_grad():
            table = pd.DataFrame(parts[name]()).round(2)
        if not table.empty:
            write_text(folder / f"{name}.csv", table.assign(machine=machine).to_csv(index=False))
            print(f"{table.to_string(index=False)}\nWritten to {folder / name}.csv", flush=True)
    return 0


def passes() -> Iterator[Row]:
    """Every library gets the same module, chunks and number of masks, and the peers their best
    batch size. MuPAX's time includes building its fast copy. The peers always run in float32."""
    for network, (build, shape, masks) in NETWORKS.items():
        model, x = build().eval().requires_grad_(False), torch.rand(shape)
        chunk = (CHUNK_SIDE,) * (x.ndim - 1)
        labels = ChunkGrid(shape, chunk).labels()
        peers = {name: partial(peer, model, x, labels) for name, peer in PEERS.items()}
        sizes = {name: _best_batch_size(peer) for name, peer in peers.items()}
        calls = {name: partial(peer, masks, sizes[name]) for name, peer in peers.items()}
        precisions = ["fp32"]
        # A model that strays in bfloat16 falls back, and would be timed under a false name.
        if has_bfloat16(CPU) and mupax.FastForward(model, x, precision="bf16").precision == "bf16":
            precisions.append("bf16")
        for precision in precisions:
            explain = partial(mupax.explain, model, x, 0, chunk=chunk, precision=precision)
            explain(samples=WARM_UP_MASKS)
            calls[precision] = partial(explain, samples=masks, progress=False)
        times = median_seconds(calls)
        fastest = min(peers, key=times.__getitem__)
        for precision in precisions:
            yield {
                "network": network,
                "precision": precision,
                "masks": masks,
                "mupax_ms": 1000 * times[precision] / masks,
                "peer": fastest,
                "peer_batch_size": sizes[fastest],
                "peer_ms": 1000 * times[fastest] / masks,
                "speed_up": times[fastest] / times[precision],
            }


def scale() -> Iterator[Row]:
    """Time and peak memory as the masks and the input grow. Each case has its own process."""
    if sys.platform != "linux":
        notify("Skipping scale: it reads the peak memory on Linux alone")
        return
    for estimator in ("paper", "regression"):
        for shape, masks in SCALES:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                yield pool.submit(usage, estimator, shape, masks).result()


def usage(estimator: str, shape: tuple[int, ...], masks: int) -> Row:
    """On a model too cheap to hide MuPAX's own cost. `added_mb` is beyond the model's need."""
    axes = len(shape) - 1
    convolution, pool = getattr(nn, f"Conv{axes}d"), getattr(nn, f"AdaptiveAvgPool{axes}d")
    with warnings.catch_warnings(action="ignore"), seeded_globals(0), torch.no_grad():
        features = [convolution(shape[0], 8, 4, stride=4), nn.ReLU(), pool(4), nn.Flatten()]
        model, x = nn.Sequential(*features, nn.Linear(8 * 4**axes, 2)), torch.rand(shape)
        model(x[None])
        model_peak = _peak_megabytes()
        explain = partial(mupax.explain, model, x, 0, chunk=(CHUNK_SIDE,) * axes, progress=False)
        explain(estimator=estimator, samples=20)
        seconds = _seconds(partial(explain, estimator=estimator, samples=masks))
    return {
        "estimator": estimator,
        "input": "x".join(map(str, shape)),
        "masks": masks,
        "seconds": seconds,
        "peak_mb": _peak_megabytes(),
        "added_mb": _peak_megabytes() - model_peak,
    }


def median_seconds(calls: Mapping[str, Callable[[], Any]]) -> dict[str, float]:
    """The calls take turns, so that a slow spell of the machine hits them all."""
    rounds = [{name: _seconds(call) for name, call in calls.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(times[name] for times in rounds) for name in calls}


def _seconds(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def _peak_megabytes() -> int:
    # Not `ru_maxrss`, which in a child starts at its parent's.
    kibibytes = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return round(kibibytes * 1024 / 1e6)


def _best_batch_size(peer: Callable[[int, int], None]) -> int:
    peer(WARM_UP_MASKS, BATCH_SIZES[0])
    return min(BATCH_SIZES, key=lambda size: _seconds(partial(peer, WARM_UP_MASKS, size)))


def _captum(
    algorithm: Any, model: nn.Module, x: Tensor, labels: np.ndarray, masks: int, batch_size: int
) -> None:
    algorithm(model).attribute(
        x[None],
        target=0,
        feature_mask=torch.from_numpy(labels)[None, None],
        n_samples=masks,
        perturbations_per_eval=batch_size,
    )


def _lime(model: nn.Module, x: Tensor, labels: np.ndarray, masks: int, batch_size: int) -> None:
    with redirect_stderr(io.StringIO()):  # Its progress bar has no switch.
        LimeImageExplainer(random_state=0).explain_instance(
            x.movedim(0, -1).contiguous().numpy(),
            lambda images: model(torch.from_numpy(images).movedim(-1, 1)).softmax(dim=1).numpy(),
            labels=(0,),
            top_labels=None,
            hide_color=0,
            num_samples=masks,
            batch_size=batch_size,
            segmentation_fn=lambda _: labels,
        )


# Called as their own users call them.
PEERS: dict[str, Callable[..., Any]] = {
    "Captum KernelShap": partial(_captum, KernelShap),
    "Captum Lime": partial(_captum, Lime),
    "lime": _lime,
}
