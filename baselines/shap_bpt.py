"""ShapBPT (Rashid and Amparore), through the `shap-bpt` package.

Owen values over a binary partition tree, which merges an image's pixels by colour and shape. The
passes go to the regions that change the confidence most.
"""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch

from baselines.regions import Regions, check_fill, fill_for
from mupax.checks import check_budget, check_count
from mupax.errors import UnsuitedError
from mupax.method import Method, Problem
from mupax.versions import version


@version(1)
@dataclass(kw_only=True)
class ShapBpt(Method):
    """Owen values of the confidence. The settings mean what they do in `PartitionShap`."""

    samples: int = 500
    fill: float | str = 0.0
    batch_size: int = 64

    libraries = ("shap-bpt", "scikit-image")

    def __post_init__(self) -> None:
        check_count("samples", self.samples, least=4)
        check_budget(self.samples)
        check_fill(self.fill)
        check_count("batch_size", self.batch_size)

    def check_suits(self, kind: str) -> None:
        if find_spec("shap_bpt") is None:
            raise UnsuitedError("ShapBPT needs its package: pip install 'shap-bpt>=1.0.1,<2'")
        if kind != "image":
            raise UnsuitedError("ShapBPT explains images only")

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        import shap_bpt

        image, fill = _as_rgb(problem.input.cpu().numpy()), fill_for(problem, self.fill)
        tree = shap_bpt.build_bpt_from_image(image)
        pixels = np.arange(image[..., 0].size).reshape(problem.spatial_shape)
        # Given several targets, it would choose its splits for all of them together.
        return [
            self._map(Regions(replace(problem, targets=[target]), pixels, fill), image, tree)
            for target in problem.targets
        ]

    def _map(self, regions: Regions, image: np.ndarray, tree: Any) -> np.ndarray:
        import shap_bpt

        explainer = shap_bpt.Explainer(
            lambda masks: regions.confidences(torch.from_numpy(masks).flatten(1)).numpy(), image, 1
        )
        # It leaves the whole and the empty input uncounted, and would round an odd number up.
        evaluations = self.samples // 2 * 2 - 2
        return explainer.explain_instance(evaluations, bpt=tree, batch_size=self.batch_size)[0]


def _as_rgb(x: np.ndarray) -> np.ndarray:
    """Bytes shaped `(y, x, 3)`, since the library's conversion to CIELAB fails on grey."""
    if x.ndim != 3 or len(x) not in (1, 3):
        raise UnsuitedError(f"ShapBPT needs an image of 1 or 3 channels, got shape {x.shape}")
    # A user's own array may have been normalised.
    levels = np.interp(x, (min(x.min(), 0), max(x.max(), 1)), (0, 255))
    return np.rint(levels).astype(np.uint8).repeat(3 // len(x), axis=0).transpose(1, 2, 0)
