"""LIME's surrogate (Ribeiro et al., arXiv 1602.04938), fitted to MuPAX's chunks and masks.

The kernel and the ridge regression are the `lime` package's, with its settings for images.

lime would add the whole input as one more sample.
"""

from dataclasses import dataclass

import numpy as np
from lime.lime_image import LimeImageExplainer

from baselines.grid_estimator import GridEstimator
from mupax.estimators.draws import Draws
from mupax.versions import version


@version(1)
@dataclass(kw_only=True)
class LimeGrid(GridEstimator):
    libraries = ("lime", "scikit-learn")

    def scores(self, draws: Draws) -> np.ndarray:
        masks = np.unpackbits(draws.packed, axis=1, count=draws.chunks).astype(np.float64)
        distances = 1 - np.sqrt(masks.mean(axis=1))  # The cosine distance from the whole input.
        _, weights, *_ = LimeImageExplainer(random_state=0).base.explain_instance_with_data(
            masks, np.exp(-draws.losses)[:, None], distances, 0, draws.chunks, "none"
        )
        return np.array([weight for _, weight in sorted(weights)])
