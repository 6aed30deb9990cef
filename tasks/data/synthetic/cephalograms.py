"""Pictures in the CephAdoAdu layout, where each landmark is the centre of a mark of its own."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from tasks.data.synthetic.folder import Generator, new_file
from tasks.data.synthetic.shapes import ball, smooth_noise

# Lengths are shares of the picture's side.
_HOMES = np.array(
    [(x, y) for y in (0.2, 0.8) for x in (0.22, 0.5, 0.78)]
    + [(x, 0.5) for x in (0.17, 0.39, 0.61, 0.83)]
)
_SHIFT = 0.06
_JITTER = 0.04
_RADIUS = 0.07


@dataclass(frozen=True)
class MarkedPoints(Generator):
    title = "Synthetic cephalograms"

    size: int

    def write(self, root: Path, number: int, rng: np.random.Generator) -> tuple[Path, np.ndarray]:
        # Larger than the input and not square, as real files are.
        width, height = 2 * self.size, 5 * self.size // 2
        points = _HOMES + rng.uniform(-_SHIFT, _SHIFT, 2) + rng.uniform(-_JITTER, _JITTER, (10, 2))
        pixels = 0.45 + 0.08 * smooth_noise((height, width), rng)
        for _ in range(2):
            pixels += 0.1 * ball((height, width), rng.uniform(0.15, 0.25), rng)
        for landmark, offset in enumerate(_offsets(points, width, height)):
            pixels += (0.4 if landmark % 2 else -0.4) * _mark(landmark // 2, offset)
        pixels += rng.normal(0, 0.02, pixels.shape)

        group = ("adult", "under_age")[number % 2]
        path = new_file(root, group, "dataset", f"{number:04d}.jpg")
        Image.fromarray(np.rint(pixels.clip(0, 1) * 255).astype(np.uint8)).save(path, quality=95)
        annotation = [
            {"type": str(landmark), "data": [{"x": x, "y": y}]}
            for landmark, (x, y) in enumerate((points * (width, height) - 0.5).round(2).tolist(), 1)
        ]
        new_file(root, group, "txt", f"{number:04d}.txt").write_text(json.dumps(annotation))
        return path, np.abs(_offsets(points, self.size, self.size)) <= _RADIUS


def _offsets(points: np.ndarray, width: int, height: int) -> np.ndarray:
    """From each point to each pixel's centre, as x + iy."""
    grid = (np.arange(width) + 0.5) / width + 1j * (np.arange(height)[:, None] + 0.5) / height
    return grid - (points @ (1, 1j))[:, None, None]


def _mark(kind: int, offset: np.ndarray) -> np.ndarray:
    """A dot, or a dash at one of four angles, that fades out before `_RADIUS`."""
    turned = offset * np.exp(1j * np.pi * kind / 4) / _RADIUS
    along, across = (0.55, 0.55) if kind == 4 else (1, 0.3)
    return np.clip(1.3 * (1 - (turned.real / along) ** 2 - (turned.imag / across) ** 2), 0, 1)
