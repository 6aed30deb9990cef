"""The figures printed in the MuPAX paper (arXiv 2507.13090), by task and method name.

They come from the paper's own data, models and GPU. Whatever shows one labels it as the paper's.
"""

from typing import NamedTuple

TASKS = ("gtzan", "cats_dogs", "mosmed", "cephadoadu")
BASELINES = ("lime", "gradcam", "shap", "ig")
LABELS = {
    "full": "whole input",
    "mupax": "MuPAX",
    "lime": "LIME",
    "gradcam": "Grad-CAM",
    "shap": "SHAP",
    "ig": "Integrated Gradients",
}


class Scores(NamedTuple):
    precision: float
    recall: float
    macro_f1: float
    weighted_f1: float


class Spread(NamedTuple):
    mean: float
    sd: float


class LandmarkError(NamedTuple):
    mean: float
    sd: float
    kept: float


TABLE_1 = {
    "gtzan": {
        "full": Scores(0.52, 0.47, 0.45, 0.45),
        "mupax": Scores(0.51, 0.61, 0.51, 0.51),
        "lime": Scores(0.22, 0.22, 0.16, 0.16),
        "gradcam": Scores(0.48, 0.36, 0.29, 0.29),
        "shap": Scores(0.49, 0.50, 0.47, 0.47),
        "ig": Scores(0.50, 0.44, 0.41, 0.41),
    },
    "cats_dogs": {
        "full": Scores(0.93, 0.93, 0.93, 0.93),
        "mupax": Scores(0.95, 0.95, 0.95, 0.95),
        "lime": Scores(0.90, 0.91, 0.90, 0.90),
        "gradcam": Scores(0.47, 0.47, 0.47, 0.48),
        "shap": Scores(0.53, 0.58, 0.45, 0.62),
        "ig": Scores(0.76, 0.69, 0.66, 0.66),
    },
    "mosmed": {
        "full": Scores(0.82, 0.82, 0.82, 0.82),
        "mupax": Scores(0.91, 0.88, 0.88, 0.88),
        "gradcam": Scores(0.50, 0.50, 0.42, 0.42),
        "ig": Scores(0.25, 0.50, 0.33, 0.33),
    },
}

SECONDS = {
    "gtzan": {
        "mupax": Spread(6.66, 0.68),
        "lime": Spread(14.73, 0.55),
        "gradcam": Spread(0.19, 0.02),
        "shap": Spread(29.86, 1.32),
        "ig": Spread(7.10, 0.13),
    },
    "cats_dogs": {
        "mupax": Spread(6.27, 1.57),
        "lime": Spread(4.40, 0.97),
        "gradcam": Spread(5.66, 0.33),
        "shap": Spread(29.46, 1.67),
        "ig": Spread(7.37, 0.84),
    },
    "mosmed": {
        "mupax": Spread(9.16, 0.45),
        "gradcam": Spread(0.23, 0.31),
        "ig": Spread(2.36, 0.82),
    },
    "cephadoadu": {"mupax": Spread(4.44, 0.29), "gradcam": Spread(2.78, 0.09)},
}

# Mean and SD for the whole image; mean, SD and kept fraction for MuPAX; mean and SD for Grad-CAM.
TABLE_2 = {
    "subspinale": (5.60, 2.49, 4.83, 2.74, 0.4141, 113.25, 82.06),
    "anterior nasal spine": (5.46, 2.58, 4.75, 2.56, 0.4180, 121.18, 56.69),
    "incision superus": (9.38, 3.43, 5.95, 8.24, 0.4203, 55.47, 47.59),
    "upper incisor apex": (12.46, 2.84, 7.14, 3.03, 0.4229, 26.18, 7.04),
    "orbitale": (18.25, 5.87, 11.78, 6.43, 0.4250, 46.14, 17.37),
    "porion": (35.01, 10.42, 21.22, 14.92, 0.4240, 35.13, 12.53),
    "incision inferius": (8.75, 14.02, 7.53, 13.10, 0.4200, 75.91, 42.37),
    "lower incisor apex": (24.30, 5.98, 12.30, 9.60, 0.4224, 47.21, 38.97),
    "subnasale": (5.87, 2.76, 6.12, 4.70, 0.4233, 115.77, 64.07),
    "soft tissue pogonion": (12.86, 5.98, 11.38, 9.53, 0.4056, 66.88, 44.70),
    "overall": (13.79, 9.59, 9.30, 5.07, 0.4196, 70.31, 35.06),
}

# Appendix B: macro F1 on the 2D task.
ABLATION_TASK = "cats_dogs"
ABLATION = {
    "mupax_baseline": 0.95,
    "mupax_samples": 0.94,
    "mupax_chunk": 0.86,
    "mupax_threshold": 0.71,
    "lime_baseline": 0.90,
    "lime_samples": 0.88,
    "lime_features": 0.92,
    "lime_negative": 0.82,
    "gradcam_baseline": 0.47,
    "gradcam_layer": 0.48,
    "gradcam_threshold_high": 0.38,
    "gradcam_threshold_low": 0.45,
    "gradcam_pooling": 0.33,
    "shap_baseline": 0.45,
    "shap_black": 0.33,
    "shap_background": 0.33,
    "shap_threshold": 0.33,
    "ig_baseline": 0.66,
    "ig_steps": 0.59,
    "ig_average": 0.56,
    "ig_top": 0.54,
}


def landmark_error(task: str, method: str, landmark: str) -> LandmarkError | None:
    """The paper's Table 2 for a landmark's name or "overall", if it has that entry."""
    # The paper prints "superus"; anatomy books and other data sets have "superius".
    row = TABLE_2.get(landmark.lower().replace("superius", "superus"))
    if task != "cephadoadu" or row is None:
        return None
    return {
        "full": LandmarkError(row[0], row[1], 1.0),
        "mupax": LandmarkError(row[2], row[3], row[4]),
        "gradcam": LandmarkError(row[5], row[6], 0.4),
    }.get(method)
