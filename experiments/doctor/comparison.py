"""Training and each method on a tiny model: on the device, against the CPU."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from experiments.config.job import Job
from experiments.devices import precision_for
from experiments.doctor.findings import Findings
from experiments.doctor.tiny_task import TinyTask
from mupax.fast.tf32 import without_tf32
from mupax.versions import declared_version

CPU = torch.device("cpu")
# Of a map's spread. Float32's rounding stays far below it; another seed's masks go far above.
TOLERANCE = 0.02
# Half the loss of guessing.
LEARNT = 0.35


def check_methods(
    jobs: Sequence[Job], dimensions: int, device: torch.device, findings: Findings
) -> None:
    """`jobs` has one for each method. On a CPU, they need only run."""
    tiny = TinyTask(dimensions)
    with without_tf32(device):  # Its rounding would hide a small fault.
        _check_training(tiny, jobs[0].task.recipe.precision, device, findings)
        _check_maps(tiny, jobs, device, findings)


def _check_training(
    tiny: TinyTask, precision: str, device: torch.device, findings: Findings
) -> None:
    with findings.checking(subject := f"training in {tiny.dimensions}D"):
        loss = tiny.trained(device, precision)[1]
        if loss < LEARNT:
            findings.ok(subject, f"a tiny model learns on {device}")
        else:
            findings.fault(subject, f"a tiny model does not learn on {device} (loss {loss:.2f})")


def _check_maps(
    tiny: TinyTask, jobs: Sequence[Job], device: torch.device, findings: Findings
) -> None:
    there, here = tiny.problem(device, "fp32", jobs[0].task.compile), tiny.problem(CPU, "fp32")
    dimensions, errors = tiny.dimensions, {}
    for job in jobs:
        name = job.method_info.name
        with findings.checking(subject := f"{name} in {dimensions}D"):
            method = tiny.fitted(job.method)
            maps = method(there)
            if (precision := precision_for(method, job.precision, device)) != "fp32":
                method(tiny.problem(device, precision))
            expected = maps if device == CPU else method(here)
            error = difference(maps, expected)
            text = f"its map on {device} differs from the CPU's by {error:.0%} of its spread"
            if error <= TOLERANCE:
                errors[name] = error
            # Ours draw on the CPU. A GPU's generator gives other numbers from the same seed.
            # Rounding can also move the adaptive estimator's later masks.
            elif (
                name == "mupax_adaptive" or not declared_version(job.method.definition)
            ) and error < 2 * difference(method(replace(here, seed=1)), expected):
                findings.note(subject, f"{text}, but so does another seed's")
            else:
                findings.fault(subject, f"{text}; do not trust this device, and pass device=cpu")
    if errors:
        agree = f"agree on {device} with the CPU, to {max(errors.values()):.0e} of a map's spread"
        outcome = "run" if device == CPU else agree
        findings.ok(f"methods in {dimensions}D", f"these {outcome}: {', '.join(errors)}")


def difference(maps: np.ndarray, expected: np.ndarray) -> float:
    """The root mean square of the error, over the standard deviation, for the worst target."""
    return max(
        float(np.sqrt(np.mean((one - other) ** 2)) / max(other.std(), one.std(), 1e-30))
        for one, other in zip(maps.astype(float), expected.astype(float), strict=True)
    )
