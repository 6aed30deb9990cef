"""How much work jobs of the `paper` profile are, from operation counts. No model is run."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch.utils.flop_counter import FlopCounterMode

from experiments.config.component import resolved_chunk
from experiments.config.job import Job
from mupax.grid import ChunkGrid
from mupax.settings import PILOT

# Measured: the paper's ResNet-50 and 3D CNN ran at 85 and 72 GFLOP/s on a core of an AMD EPYC.
CORE_FLOPS = 80e9
# Assumed.
GPU_FLOPS = 20e12
# Measured on that core: the libraries' own seconds, for each input value of a pass or of a map.
HOST_A_PASS = {"shap": 13e-9, "smoothgrad": 7e-9}
HOST_A_MAP = {"quickshift": 2.3e-6, "slic": 1e-6}
# They are fitted to MuPAX's masks, whose losses are stored.
SHARE_MASKS = ("mupax", "mupax_chi", "lime_grid", "hsic")
FILLS, ENUMERATED_MASKS = 3, 2**12


class Sizes(NamedTuple):
    """Of a full data set under our splits. `parts` are the maps of a sample for one target."""

    kind: str
    shape: tuple[int, ...]
    outputs: int
    train: int
    test: int
    parts: int = 1


TASKS = {
    "gtzan": Sizes("audio", (3, 308, 775), 10, 8100, 1000),
    "cats_dogs": Sizes("image", (3, 128, 128), 2, 2160, 600),
    "mosmed": Sizes("volume", (1, 128, 128, 64), 2, 214, 102),
    "cephadoadu": Sizes("image", (1, 256, 256), 10, 720, 200, parts=10),
    "pets": Sizes("image", (3, 128, 128), 2, 0, 3669),  # On the model of cats_dogs.
    "mosaics": Sizes("image", (3, 224, 224), 1000, 0, 60),
}
TASKS |= {
    f"planted_{kind}{pair}": TASKS[base]._replace(outputs=2, train=max(4000, TASKS[base].train))
    for kind, base in {"audio": "gtzan", "images": "cats_dogs", "volumes": "mosmed"}.items()
    for pair in ("", "_pair")
}


@dataclass
class Workload:
    """Forward passes by stage, with an input's gradient as one more. Stored work counts once.

    `host_seconds` are spent outside the model, so that no GPU shortens them.
    """

    sizes: Sizes
    flop_a_pass: float
    passes: Counter[str] = field(default_factory=Counter)
    host_seconds: float = 0.0
    _done: Counter[str] = field(default_factory=Counter)

    @property
    def flop(self) -> float:
        return self.flop_a_pass * self.passes.total()

    def seconds(self, flops: float) -> float:
        return self.flop / flops + self.host_seconds

    def add(self, job: Job) -> None:
        stage, parts, fair = job.study, self.sizes.parts, job.fair
        count = min(self.sizes.test, job.limit or self.sizes.test)
        self._train(job)
        if stage == "timing":
            for one in (job, *job.peers, job):
                self._explain(stage, one, count * self._calls(one, parts))
            return
        # The predicted class is nearly always the true one. A predicted point is not.
        kinds = {"fair": 3 if parts > 1 else 2, "leakage": 2}.get(stage, 1)
        self._explain(stage, job, count * self._calls(job, kinds * parts), once="maps")
        resolutions = 1 if "chunk" in job.method.settings else 2
        judged = {"fair": 3 * parts * resolutions, "leakage": 6 * resolutions, "truth": 0}
        self.passes[stage] += count * judged.get(stage, parts)
        if stage in ("fair", "budget"):
            curves = count * 2 * FILLS * (fair.steps - 1) * resolutions
            self.passes[stage] += self._new(curves, "curves", job.method)
        if stage == "fair":
            self._explain(stage, job, 2 * min(count, fair.subset), once="checks")
            if job.method_info.name in fair.convergence:
                self.passes[stage] += min(count, fair.enumerated) * ENUMERATED_MASKS
                self._explain(stage, job, min(count, fair.enumerated))

    def _train(self, job: Job) -> None:
        task = job.task
        if task.trains:
            for one in (task, task.twin) if job.study == "leakage" else (task,):
                steps = 3 * one.recipe.epochs * self.sizes.train * one.seeds
                self.passes["training"] += self._new(steps, one.recipe)

    def _explain(self, stage: str, job: Job, calls: int, once: str | None = None) -> None:
        """With `once`, the calls that an earlier job has made for that purpose are free."""
        name, settings = job.method_info.name, job.method.settings
        shared = name in SHARE_MASKS
        masks = [settings.get(key) for key in ("chunk", "samples")] if shared else job.method
        draws = [(self._draws(job), masks)]
        if settings.get("threshold") == PILOT:
            draws.append((settings["pilot"], [PILOT, settings["chunk"]]))
        for each, key in draws:
            new = self._new(calls, once, key, job.task.recipe) if once else calls
            self.passes[stage] += new * each
            a_value = each * HOST_A_PASS.get(name, 0)
            a_value += HOST_A_MAP.get(settings.get("segmentation", ""), 0)
            self.host_seconds += new * a_value * math.prod(self.sizes.shape)

    def _new(self, amount: int, *key: Any) -> int:
        new = max(0, amount - self._done[repr(key)])
        self._done[repr(key)] += new
        return new

    def _calls(self, job: Job, targets: int) -> int:
        is_adaptive = job.method.settings.get("estimator") == "adaptive"
        return targets if job.method.definition.needs_gradients or is_adaptive else 1

    def _draws(self, job: Job) -> int:
        settings, spatial = job.method.settings, self.sizes.shape[1:]
        if job.method_info.role == "control":
            return 0
        if job.method.definition.needs_gradients:
            return 2 * settings.get("samples", settings.get("steps", 1))
        if "samples" in settings:
            return settings["samples"]
        return ChunkGrid(spatial, resolved_chunk(job.chunk, spatial)).count


def workloads(jobs: Sequence[Job]) -> dict[str, Workload]:
    """By task. Those that `TASKS` lacks are left out."""
    found: dict[str, Workload] = {}
    for job in (job for job in jobs if job.task.name in TASKS):
        name, sizes = job.task.name, TASKS[job.task.name]
        if name not in found:
            found[name] = Workload(sizes, _flop_a_pass(job, sizes))
        found[name].add(job)
    return found


def _flop_a_pass(job: Job, sizes: Sizes) -> int:
    with torch.device("meta"):
        model = job.task.model.build(
            channels=sizes.shape[0], outputs=sizes.outputs, pretrained=False
        )
    with FlopCounterMode(display=False) as counter, torch.no_grad():
        model.to("meta").eval()(torch.empty(1, *sizes.shape, device="meta"))
    return counter.get_total_flops()
