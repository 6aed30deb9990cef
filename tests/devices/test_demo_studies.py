"""Every study on a simulated GPU. New ones join by their entry in `STUDIES`."""

import pytest

from experiments.studies import STUDIES
from tests.devices.demo import run_on


# The ablation measures as `paper` does.
@pytest.mark.parametrize("kind", ["cuda", "mps"])
@pytest.mark.parametrize("study", sorted(STUDIES.keys() - {"ablation"}))
def test_each_study(study, kind, out):
    command = "fair" if study == "comparison" else study
    (run,) = run_on(kind, out, study, "cats_dogs", "mupax", "precision=bf16", command=command)
    assert run.study == study


def test_the_measures_of_landmarks_on_mps(out):
    (run,) = run_on("mps", out, "comparison", "cephadoadu", "occlusion", "fair.subset=0")
    assert run.records["curves"]
