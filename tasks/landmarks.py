"""Points in an image, from a model that outputs one heatmap of logits per landmark."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mupax.errors import InputError
from mupax.versions import version
from tasks.dataset import Dataset, Sample
from tasks.objective import Objective, check_kind, generator_of, softmax_divergence

Target = Sequence[float]
"""`[index, x, y]`: a landmark, and a point in input pixels."""


@version(1)
class Landmarks(Objective):
    """Heatmaps `(batch, landmarks, rows, columns)` cover the input, at any resolution.

    Args:
        sigma: The width of a target's Gaussian heatmap, in input pixels.
        radius: Two points match when they are at most this many input pixels apart.
        displacement: How far a wrong target lies from the true point, in input pixels.
    """

    kind = "landmarks"

    def __init__(
        self, dataset: Dataset, sigma: float = 4.0, radius: float = 4.0, displacement: float = 16.0
    ) -> None:
        super().__init__(dataset)
        self.sigma, self.radius, self.displacement = sigma, radius, displacement
        self.height, self.width = dataset.shape[1:]
        for name, value in (("sigma", sigma), ("radius", radius), ("displacement", displacement)):
            if not isinstance(value, int | float) or not 0 < value < np.inf:
                raise InputError(f"task.problem.{name} must be a positive number, got {value!r}")
        # No prediction can then match both targets, and every point has room for a wrong one.
        room = (min(self.height, self.width) - 1) / 2
        if not 2 * radius < displacement <= room:
            raise InputError(
                f"task.problem.displacement must be above twice the radius ({2 * radius:g}) and at "
                f"most half the image ({room:g}), got {displacement:g}"
            )

    def loss(self, outputs: Tensor, target: Target) -> Tensor:
        """The Kullback-Leibler divergence from the target's Gaussian to the heatmap's softmax."""
        return self._divergence(*_select(outputs, target))

    def score(self, outputs: Tensor, target: Target) -> Tensor:
        """The mean logit under the target's Gaussian.

        Not the log-softmax: its gradients sum to zero over the heatmap, and so would Grad-CAM's.
        """
        logits, point = _select(outputs, target)
        return (self._log_gaussian(point, logits).exp() * logits).sum(dim=(-2, -1))

    def divergence(self, outputs: Tensor, unmasked: Tensor, target: Target) -> Tensor:
        index = int(target[0])
        return softmax_divergence(outputs[:, index], unmasked[:, index])

    def predict(self, outputs: Tensor) -> np.ndarray:
        """Each heatmap's peak as (x, y), refined by a parabola, which is exact for a Gaussian."""
        logits = outputs.detach().float().cpu().numpy()
        rows, columns = logits.shape[-2:]
        maps = logits.reshape(-1, rows, columns)
        row, column = np.divmod(maps.reshape(len(maps), -1).argmax(axis=1), columns)
        each = np.arange(len(maps))
        cells = np.stack([_peak(maps[each, row], column), _peak(maps[each, :, column], row)], -1)
        size = np.array([self.width, self.height])
        points = np.clip((cells + 0.5) * size / (columns, rows) - 0.5, 0, size - 1)
        return points.reshape(*logits.shape[:-2], 2)

    def targets(self, kind: str, sample: Sample, unmasked: np.ndarray) -> list[Target]:
        check_kind(kind)
        points = np.asarray(unmasked if kind == "predicted" else sample.label, dtype=np.float64)
        if kind == "wrong":
            points = self._displaced(points, generator_of(sample))
        # Targets address stored maps, so the last bits of a prediction must not count.
        return [[index, x, y] for index, (x, y) in enumerate(points.round(2).tolist())]

    def outcome(
        self, sample: Sample, target: Target, prediction: np.ndarray, unmasked: np.ndarray
    ) -> dict[str, Any]:
        index, aim = int(target[0]), np.asarray(target[1:])
        point, before, truth = prediction[index], unmasked[index], sample.label[index]
        return {
            "correct": self._match(point, truth),
            "hit": self._match(point, aim),
            "agrees": self._match(point, before),
            "unmasked_hit": self._match(before, aim),
            "x": float(point[0]),
            "y": float(point[1]),
            "true_x": float(truth[0]),
            "true_y": float(truth[1]),
            "aim_x": float(aim[0]),
            "aim_y": float(aim[1]),
            "radius": float(self.radius),
            "error": float(np.linalg.norm(point - truth)),
            "error_original": float(np.linalg.norm((point - truth) * sample.scale)),
        }

    def quality(self, samples: Sequence[Sample], predictions: np.ndarray) -> dict[str, float]:
        offsets = predictions - np.stack([sample.label for sample in samples])
        scales = np.array([sample.scale for sample in samples])[:, None]
        return {
            "mean_radial_error": float(np.linalg.norm(offsets, axis=-1).mean()),
            "mean_radial_error_original": float(np.linalg.norm(offsets * scales, axis=-1).mean()),
        }

    def training_loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        return self._divergence(outputs.float(), labels).mean()

    def guesses(self) -> dict[str, np.ndarray]:
        if not self.dataset.train:
            return {}
        return {"mean_position": np.mean([sample.label for sample in self.dataset.train], axis=0)}

    def _divergence(self, logits: Tensor, points: Tensor) -> Tensor:
        wanted = self._log_gaussian(points, logits).flatten(-2)
        found = logits.flatten(-2).log_softmax(dim=-1)
        # Rounding can leave a perfect fit just below zero.
        return (wanted.exp() * (wanted - found)).sum(dim=-1).clamp(min=0)

    def _log_gaussian(self, points: Tensor, logits: Tensor) -> Tensor:
        """Log-probabilities `(..., rows, columns)` on the logits' grid, for points `(..., 2)`."""

        def along(centre: Tensor, cells: int, pixels: int) -> Tensor:
            positions = (torch.arange(cells, device=logits.device) + 0.5) * (pixels / cells) - 0.5
            return (-0.5 * ((positions - centre[..., None]) / self.sigma) ** 2).log_softmax(dim=-1)

        down = along(points[..., 1], logits.shape[-2], self.height)
        across = along(points[..., 0], logits.shape[-1], self.width)
        # The floor keeps `exp` clear of subnormal numbers, which are very slow on a CPU.
        return (down[..., :, None] + across[..., None, :]).clamp(min=-50)

    def _displaced(self, points: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        angles = generator.uniform(0, 2 * np.pi, len(points))
        steps = self.displacement * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        last = np.array([self.width, self.height]) - 1
        starts = np.clip(points, 0, last)
        outside = (starts + steps < 0) | (starts + steps > last)
        return starts + np.where(outside, -steps, steps)

    def _match(self, point: np.ndarray, other: np.ndarray) -> bool:
        return bool(np.linalg.norm(point - other) <= self.radius)


def _select(outputs: Tensor, target: Target) -> tuple[Tensor, Tensor]:
    # Filled on the device, since a copy from the host would wait for it.
    point = torch.stack([outputs.new_full((), float(v), dtype=torch.float32) for v in target[1:]])
    return outputs[:, int(target[0])].float(), point


def _peak(lines: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """The top of the parabola through each line's highest cell and its two nearest neighbours."""
    cells = lines.shape[1]
    if cells < 3:
        return highest.astype(np.float64)
    middle = np.clip(highest, 1, cells - 2)
    each = np.arange(len(lines))
    left, centre, right = (lines[each, middle + step].astype(np.float64) for step in (-1, 0, 1))
    bend = 2 * centre - left - right
    top = middle + (right - left) / (2 * np.where(bend > 0, bend, 1))
    return np.where(bend > 0, np.clip(top, highest - 0.5, highest + 0.5), highest)
