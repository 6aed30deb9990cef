"""Scans in the MosMed layout, classed by the texture of one ball among denser smooth ones."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tasks.data.synthetic.folder import Generator, new_file
from tasks.data.synthetic.shapes import ball, smooth_noise


@dataclass(frozen=True)
class TexturedBalls(Generator):
    title = "Synthetic volumes"
    names = ("layers", "rods")

    size: tuple[int, ...]

    def write(self, root: Path, number: int, rng: np.random.Generator) -> tuple[Path, np.ndarray]:
        import nibabel

        label = number % 2
        hounsfield = -600 + 100 * smooth_noise(self.size, rng)
        for _ in range(3):
            hounsfield[ball(self.size, rng.uniform(0.1, 0.18), rng)] = rng.uniform(200, 400)
        region = ball(self.size, rng.uniform(0.24, 0.28), rng)
        x, y, z = np.indices(self.size)
        dense = (x + y if label else z) % 2 == 0
        hounsfield[region] = np.where(dense, 150, -850)[region]
        hounsfield += rng.normal(0, 20, self.size)

        # Like MosMed's scans, these run from right to left.
        image = nibabel.Nifti1Image(hounsfield[::-1].astype(np.int16), np.diag([-1.0, 1, 2, 1]))
        path = new_file(root, ("CT-0", "CT-2")[label], f"study_{number:04d}.nii.gz")
        nibabel.save(image, path)
        return path, region[None]
