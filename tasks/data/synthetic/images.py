"""Pictures in the Cats vs Dogs layout, classed by one striped disc among brighter plain ones."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from tasks.data.synthetic.folder import Generator, new_file
from tasks.data.synthetic.shapes import ball, smooth_noise

_CLASS_COLOURS = ((0.85, 0.4, 0.1), (0.1, 0.4, 0.85))
_OTHER_COLOURS = ((0.95, 0.95, 0.95), (0.55, 0.95, 0.55), (0.9, 0.65, 0.9))


@dataclass(frozen=True)
class StripedDiscs(Generator):
    title = "Synthetic images"
    names = ("orange", "blue")

    size: int

    def write(self, root: Path, number: int, rng: np.random.Generator) -> tuple[Path, np.ndarray]:
        label, shape = number % 2, (self.size, self.size)
        pixels = np.repeat(0.5 + 0.2 * smooth_noise(shape, rng)[..., None], 3, axis=-1)
        for _ in range(4):
            pixels[ball(shape, rng.uniform(0.08, 0.16), rng)] = rng.choice(_OTHER_COLOURS)
        region = ball(shape, rng.uniform(0.15, 0.19), rng)
        stripes = 0.85 + 0.15 * np.cos(2 * np.pi * 12 * np.indices(shape)[label] / self.size)
        pixels[region] = stripes[region][:, None] * _CLASS_COLOURS[label]
        pixels += rng.normal(0, 0.02, pixels.shape)

        animal = ("cat", "dog")[label]
        path = new_file(root, "train", f"{animal}s", f"{animal}.{number}.jpg")
        image = Image.fromarray(np.rint(pixels.clip(0, 1) * 255).astype(np.uint8))
        # Full colour resolution keeps the class from bleeding out of its region.
        image.save(path, quality=95, subsampling=0)
        return path, region[None]
