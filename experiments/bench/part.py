"""What the parts of the benchmark share: their settings and result, inputs, and a stopwatch."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import skimage.data
import torch
from torch import Tensor, nn

from experiments.config.compose import Composer
from experiments.config.job import Job
from experiments.devices import has_bfloat16
from experiments.store.manifest import hardware, software
from mupax.errors import MuPAXWarning
from mupax.isolation import seeded_globals
from tasks.data.errors import MissingDataError
from tasks.progress import notify

CPU = torch.device("cpu")
ROUNDS = 3
SIDE = 128
LITE0 = "tf_efficientnet_lite0"
# Named here, since the figures carry their names whatever a profile trains.
SMALL_NETWORKS = {"cats_dogs": "resnet18", "mosmed": "small_cnn3d", "cephadoadu": "small_unet"}


@dataclass(frozen=True)
class Measurement:
    """A figure, the bound that it should meet, and what it was worked out from."""

    case: str
    measure: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None


@dataclass(frozen=True)
class Bench:
    """The user's overrides, which choose the data and models of the parts that need them."""

    composer: Composer
    overrides: Sequence[str]
    chosen_results: Path | None = None

    @property
    def results(self) -> Path:
        return (self.chosen_results or self.job().task.out_dir / "bench").expanduser()

    def job(self, *overrides: str) -> Job:
        return self.composer.job([*self.overrides, *overrides], "sweep")

    def has_data(self, task: str) -> bool:
        """Says what is missing, so that the other tasks can go on."""
        try:
            self.job(f"task={task}").task.require_data()
        except MissingDataError as error:
            notify(f"Skipping {task}: {str(error).splitlines()[0]}")
            return False
        return True

    def network(self, task: str, channels: int, outputs: int, architecture: str = "") -> nn.Module:
        """A task's small network, or a timm architecture, with random weights.

        Speed does not depend on the weights, so nothing is trained or downloaded.
        """
        choice = ["profile=laptop", f"model={SMALL_NETWORKS[task]}"]
        if architecture:
            choice = [
                "profile=paper",
                f"task.model.architecture={architecture}",
                "task.model.hidden=null",
            ]
        component = self.composer.job([f"task={task}", *choice], "sweep").task.model
        with seeded_globals(0):
            model = component.build(channels=channels, outputs=outputs, pretrained=False)
        return model.eval().requires_grad_(False)


def machine() -> str:
    found, version = hardware(CPU), software()["packages"].get("torch")
    threads = "1 thread" if found["threads"] == 1 else f"{found['threads']} threads"
    return f"{found['processor']}, {threads}, torch {version}"


def conditions(job: Job) -> str:
    """The heading of a run's figures."""
    precision = job.precision
    if precision == "bf16" and not has_bfloat16(CPU):
        precision = "fp32 on this processor"
    return f"{machine()}; profile: {job.profile}, in {precision}"


@contextmanager
def without_expected_warnings() -> Iterator[None]:
    """Untrained networks tie their losses, and small budgets give noise."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".*(tied at|is constant|mostly noise|behind no mask)", MuPAXWarning
        )
        yield


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(contenders: Mapping[str, Callable[[], Any]]) -> dict[str, float]:
    """Seconds for each. They take turns, so that a slow spell of the machine hits them all."""
    rounds = [{name: seconds(work) for name, work in contenders.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(one[name] for one in rounds) for name in contenders}


def photograph(side: int = SIDE) -> Tensor:
    pixels = torch.from_numpy(skimage.data.chelsea()).permute(2, 0, 1) / 255
    return nn.functional.interpolate(pixels[None], (side, side), mode="area")[0].contiguous()


def noise(*shape: int) -> Tensor:
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))
