"""LIME (Ribeiro et al., arXiv 1602.04938), through the `lime` package.

Hide random sets of segments, and fit a weighted linear model to the confidence in the target.
The map holds each segment's weight.

SLIC is the only way to ask for the paper's 100 superpixels. It sees the input blurred by one pixel,
and seeds a regular grid, so a cube gets about 125. A compactness of 20 stays near that count on
spectrograms and X-rays, and still follows thin vessels; it is in CIELAB units, and divided by 100
unless there are three channels.
"""

import io
from contextlib import redirect_stderr
from dataclasses import dataclass

import numpy as np
import torch
from lime import lime_image
from skimage.segmentation import quickshift, slic
from torch import Tensor

from baselines.regions import Regions, check_fill, fill_for
from mupax.checks import check_budget, check_choice, check_count, check_number
from mupax.errors import InputError
from mupax.grid import RegionGrid
from mupax.method import Method, Problem
from mupax.versions import version

LIGHTNESS_RANGE = 100
"""SLIC measures colour in CIELAB, whose lightness spans this, but other channels in [0, 1]."""


@version(1)
@dataclass(kw_only=True)
class Lime(Method):
    """`segments` and `compactness` are SLIC's; `quickshift` runs with lime's own settings.

    `fill="mean"` is lime's default: a hidden segment shows its own mean colour.
    """

    samples: int = 500
    segmentation: str = "slic"
    segments: int = 100
    compactness: float = 20.0
    fill: float | str = 0.0

    shares_passes = True
    tolerates_bfloat16 = True
    libraries = ("lime", "scikit-image", "scikit-learn")

    def __post_init__(self) -> None:
        check_count("samples", self.samples, least=2)
        check_choice("segmentation", self.segmentation, ("slic", "quickshift"))
        check_count("segments", self.segments, least=2)
        check_budget(self.samples, self.segments)
        check_number("compactness", self.compactness, above=0)
        check_fill(self.fill)

    def attribute(self, problem: Problem) -> list[np.ndarray]:
        x = problem.input.detach().cpu().numpy()
        labels = self.segment(x)
        by_segment = self.fill == "mean"
        fill = _means(x, labels).to(problem.input) if by_segment else fill_for(problem, self.fill)
        regions = Regions(problem, labels, fill)
        columns = range(len(problem.targets))
        # Only a fresh explainer repeats itself.
        explainer = lime_image.LimeImageExplainer(
            feature_selection="none", random_state=problem.seed % 2**32
        )
        with redirect_stderr(io.StringIO()):  # Its progress bar has no switch.
            explanation = explainer.explain_instance(
                np.ones((regions.count, 1, 1), dtype=np.float32),  # One pixel per segment.
                lambda rows: regions.confidences(torch.from_numpy(rows).flatten(1)).numpy(),
                labels=columns,
                top_labels=None,  # Otherwise it overrides `labels`.
                hide_color=0,
                num_samples=self.samples,
                batch_size=self.samples,
                segmentation_fn=lambda _: np.arange(regions.count)[:, None],
            )
        weights = [[weight for _, weight in sorted(explanation.local_exp[c])] for c in columns]
        return regions.maps(np.array(weights))

    def segment(self, x: np.ndarray) -> np.ndarray:
        """Number the segments of an input shaped `(channels, *spatial)`, from 0 without gaps."""
        image = np.moveaxis(x, 0, -1).astype(np.float64)
        labels = self._slic(image) if self.segmentation == "slic" else _quickshift(image)
        return np.unique(labels, return_inverse=True)[1].reshape(x.shape[1:])

    def _slic(self, image: np.ndarray) -> np.ndarray:
        if image.ndim not in (3, 4):
            raise InputError(f"LIME segments 2 or 3 spatial axes, got shape {image.shape[:-1]}")
        colour = image.shape[-1] == 3
        return slic(
            image,
            n_segments=self.segments,
            compactness=self.compactness / (1 if colour else LIGHTNESS_RANGE),
            sigma=1,  # Fine texture would shatter the segments, which SLIC then merges into few.
            convert2lab=colour,
        )


def _means(x: np.ndarray, labels: np.ndarray) -> Tensor:
    segments = RegionGrid(labels.shape, labels)
    return torch.from_numpy(segments.expand(segments.pool(x)).astype(x.dtype))


def _quickshift(image: np.ndarray) -> np.ndarray:
    if image.ndim != 3 or image.shape[-1] not in (1, 3):
        raise InputError(
            f"segmentation=quickshift needs a 2D image of 1 or 3 channels, got {image.shape[-1]} "
            f"of shape {image.shape[:-1]}; use segmentation=slic"
        )
    rgb = np.repeat(image, 3 // image.shape[-1], axis=-1)
    return quickshift(rgb, kernel_size=4, max_dist=200, ratio=0.2)
