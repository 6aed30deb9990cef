import numpy as np
import pandas as pd
import pytest
import torch

from experiments.config.compose import Composer
from experiments.evaluation.trained_model import TrainedModel
from tests.experiments.tiny import TINY


def test_the_figures_are_those_of_the_network_on_validation_samples(mupax, out):
    assert mupax("reproduce", "admission") == 0
    (row,) = pd.read_csv(out / "admission.csv").itertuples()
    trained = TrainedModel(Composer().job([*TINY, f"out_dir={out}"]).task)
    samples = trained.dataset.validation[:6]
    x, labels = trained.batch(samples), [sample.label for sample in samples]
    regions = torch.from_numpy(np.stack([sample.region() for sample in samples]))
    whole, hidden = (trained.network(v).softmax(1)[range(6), labels] for v in (x, x * ~regions))
    expected = [whole, hidden, whole > 0.5, hidden[whole > 0.5] < 0.5, regions]
    found = [row.whole, row.hidden, row.right, row.lost, row.chance]
    assert found == pytest.approx([float(v.float().mean()) for v in expected], abs=1e-4)
    assert ("lost" in row.check) == (row.lost < 0.7)
