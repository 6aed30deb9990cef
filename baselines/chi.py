"""MuPAX with the paper's chi itself as the map: the scores times the input."""

import numpy as np

from mupax.adapter import MuPAXMethod
from mupax.explanation import Explanation
from mupax.versions import version


@version(1)
class MuPAXChi(MuPAXMethod):
    """Takes MuPAX's settings. Chi is averaged over the channels."""

    @staticmethod
    def map_of(explanation: Explanation) -> np.ndarray:
        return explanation.saliency.mean(axis=0)
