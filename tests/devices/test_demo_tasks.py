"""Every task and method of the demo on a simulated GPU. New ones join by their config files."""

from pathlib import Path

import pytest
import torch

from experiments.store.manifest import write_manifest
from mupax import FastForward, MuPAXMethod, Problem
from tasks.landmarks import Landmarks
from tasks.models.plain import small_heatmaps
from tests.baselines.configured import NAMES
from tests.devices.demo import run_on
from tests.devices.simulation import simulated
from tests.tasks.toy_data import dataset

SETUPS = Path(__file__).parents[2] / "conf" / "setup" / "demo"
TASKS = sorted(one.relative_to(SETUPS).with_suffix("").as_posix() for one in SETUPS.rglob("*.yaml"))


# The other tasks with true regions add no code that runs on a device.
@pytest.mark.parametrize(
    "task", [t for t in TASKS if "/" not in t or t.endswith(("images", "volumes"))]
)
def test_each_task_is_trained_explained_and_judged(task, out):
    study = "comparison" if task.startswith("truth/") else "paper"
    assert len(run_on("cuda", out, study, task, "mupax,gradcam", "fair.subset=0")) == 2


@pytest.mark.slow
def test_each_method(out):
    runs = run_on("cuda", out, "paper", "cats_dogs", ",".join(NAMES))
    assert [run.method.name for run in runs] == NAMES


def test_tf32_is_recorded_and_keeps_its_results_apart(out, tmp_path):
    runs = [
        run_on("cuda", out, "paper", "cats_dogs", "centre", f"tf32={flag}")[0]
        for flag in ("false", "true")
    ]
    assert [run.provenance["hardware"]["tf32"] for run in runs] == [False, True]
    assert runs[0].task.fingerprint != runs[1].task.fingerprint
    assert '"tf32": true' in write_manifest(runs[1:], tmp_path).read_text()


def test_the_loss_of_a_landmark_makes_the_host_wait_for_no_batch():
    objective, waits = Landmarks(dataset("ab", (1, 16, 16)), radius=2, displacement=6), []
    for size in (40, 8):
        with simulated("cuda") as gpu:
            model = (
                small_heatmaps(channels=1, outputs=2, pretrained=False, width=4).eval().to("cuda")
            )
            x, targets = torch.ones(1, 16, 16, device="cuda"), [[0, 3.0, 4.0], [1, 9.0, 9.0]]
            forward = FastForward(model, x, batch_size=size)
            problem = Problem(model, forward, x, targets, objective.loss, objective.score, 0, None)
            MuPAXMethod(chunk=(2, 2), samples=40)(problem)
        waits.append(gpu.waits)
    assert waits[0] == waits[1]
