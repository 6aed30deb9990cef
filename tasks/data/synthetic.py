"""Generated data in the real formats and layouts, with the truly relevant regions known."""

import json
import shutil
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import nibabel
import numpy as np
import soundfile
from filelock import FileLock
from PIL import Image

from mupax.files import write_text
from tasks.data.audio import BANDS, CLIP_SECONDS, band_hertz
from tasks.data.formats.audio import RATE
from tasks.data.listing import REGION_SUFFIX, SYNTHETIC_MARKER, files_under, relative_id
from tasks.data.pipeline.catalogue import Found
from tasks.digests import digest, file_digest
from tasks.progress import notify

# Raise this when a generator starts to write other files.
VERSION = 1

_CLASS_COLOURS = ((0.85, 0.4, 0.1), (0.1, 0.4, 0.85))
_OTHER_COLOURS = ((0.95, 0.95, 0.95), (0.55, 0.95, 0.55), (0.9, 0.65, 0.9))
# A network that has never seen black gives one class to nearly every masked input.
_DECOY_COLOURS = ((0.75, 0.45, 0.25), (0.25, 0.45, 0.75), (0, 0, 0))

_DENSITIES = (150, -850)

_PATTERNS = ("chord", "pulses", "sweeps")
_CLIPS = 3
_PATTERN_BANDS = 30

# Lengths are shares of the picture's side.
_HOMES = np.array(
    [(x, y) for y in (0.2, 0.8) for x in (0.22, 0.5, 0.78)]
    + [(x, 0.5) for x in (0.17, 0.39, 0.61, 0.83)]
)
_SHIFT = 0.06
_JITTER = 0.04
_RADIUS = 0.07


class Generator(ABC):
    """Writes one file at a time. Its repr must show all of its settings.

    Attributes:
        names: What the classes really are, where the layout's folders would call them otherwise.
    """

    title: ClassVar[str]
    names: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def write(self, root: Path, number: int, rng: np.random.Generator) -> tuple[Path, np.ndarray]:
        """Return the new file and its region, which must broadcast to `(parts, *spatial)`."""

    def generate(self, count: int, cache_dir: Path) -> Found:
        """Write so many files once, and again only if they get damaged."""
        root = cache_dir / "synthetic" / digest(VERSION, repr(self), count)
        root.parent.mkdir(parents=True, exist_ok=True)
        marker, found = (
            root / SYNTHETIC_MARKER,
            Found(self.title, "synthetic", root, names=self.names),
        )
        with FileLock(root.with_suffix(".lock")):
            if marker.exists() and marker.stat().st_size:  # An empty one marks an unfinished set.
                if marker.read_bytes() == _checksum(root).encode():
                    return found
                notify(f"The generated files in {root} are damaged; making them again")
            shutil.rmtree(root, ignore_errors=True)
            # The marker comes first, so that not even half a set can pass for real data.
            write_text(marker, "")
            for number in range(count):
                path, region = self.write(root, number, np.random.default_rng([VERSION, number]))
                np.save(f"{path}{REGION_SUFFIX}", region)
            write_text(marker, _checksum(root))
        return found


@dataclass(frozen=True)
class StripedDiscs(Generator):
    """As Cats vs Dogs, classed by one striped disc among brighter plain ones.

    In the `hard` form it is smaller, and the plain ones are black, or paler shades of a class.
    """

    title = "Synthetic images"
    names = ("orange", "blue")

    size: int
    hard: bool = False

    def write(self, root: Path, number: int, rng: np.random.Generator) -> tuple[Path, np.ndarray]:
        label, shape = number % 2, (self.size, self.size)
        pixels = np.repeat(0.5 + 0.2 * _smooth_noise(shape, rng)[..., None], 3, axis=-1)
        colours = _DECOY_COLOURS if self.hard else _OTHER_COLOURS
        radii = (0.06, 0.08) if self.hard else (0.15, 0.19)
        for _ in range(4):
            pixels[_ball(shape, rng.uniform(0.08, 0.16), rng)] = rng.choice(colours)
        region = _ball(shape, rng.uniform(*radii), rng)
        stripes = 0.85 + 0.15 * np.cos(2 * np.pi * 12 * np.indices(shape)[label] / self.size)
        pixels[region] = stripes[region][:, None] * _CLASS_COLOURS[label]
        pixels += rng.normal(0, 0.02, pixels.shape)

        animal = ("cat", "dog")[label]
        path = _new_file(root, "train", f"{animal}s", f"{animal}.{number}.jpg")
        image = Image.fromarray(np.rint(pixels.clip(0, 1) * 255).astype(np.uint8))
        # Full colour resolution keeps the class from bleeding out of its region.
        image.save(path, quality=95, subsampling=0)
        return path, region[None]


@dataclass(frozen=True)
class TexturedBalls(Generator):
    """As MosMed, classed by the texture of one ball among denser smooth ones.

    In the `hard` form it is smaller, beside speckled ones and a pocket of air.
    """

    title = "Synthetic volumes"
    names = ("layers", "rods")

    size: tuple[int, ...]
    hard: bool = False

    def write(self, root: Path, number: int, rng: np.random.Generator) -> tuple[Path, np.ndarray]:
        label = number % 2
        hounsfield = -600 + 100 * _smooth_noise(self.size, rng)
        if self.hard:  # Air reads as zero, and so serves as the images' black does.
            hounsfield[_ball(self.size, rng.uniform(0.3, 0.5), rng)] = -1000
        for _ in range(3):
            density = rng.choice(_DENSITIES, self.size) if self.hard else rng.uniform(200, 400)
            other = _ball(self.size, rng.uniform(0.1, 0.18), rng)
            hounsfield = np.where(other, density, hounsfield)
        radii = (0.14, 0.17) if self.hard else (0.24, 0.28)
        region = _ball(self.size, rng.uniform(*radii), rng)
        x, y, z = np.indices(self.size)
        dense = (x + y if label else z) % 2 == 0
        hounsfield[region] = np.where(dense, *_DENSITIES)[region]
        hounsfield += rng.normal(0, 20, self.size)

        # Like MosMed's scans, these run from right to left.
        image = nibabel.Nifti1Image(hounsfield[::-1].astype(np.int16), np.diag([-1.0, 1, 2, 1]))
        path = _new_file(root, ("CT-0", "CT-2")[label], f"study_{number:04d}.nii.gz")
        nibabel.save(image, path)
        return path, region[None]


@dataclass(frozen=True)
class BandPatterns(Generator):
    """As GTZAN, classed by a pattern in one band. The regions are for so many `rows`.

    In the `hard` form the pattern is fainter, beside the hiss in the other bands.
    """

    title = "Synthetic audio"

    rows: int
    hard: bool = False

    def write(self, root: Path, number: int, rng: np.random.Generator) -> tuple[Path, np.ndarray]:
        name = _PATTERNS[number % len(_PATTERNS)]
        time = np.arange(_CLIPS * CLIP_SECONDS * RATE) / RATE
        first, *others = rng.permutation(4)[:3] * _PATTERN_BANDS + rng.integers(
            5, BANDS - 4 * _PATTERN_BANDS
        )
        # The margin holds what the analysis window smears out of the pattern.
        loudness = 0.005 if self.hard else 0.03
        wave = loudness * _pattern(name, first + 3, first + _PATTERN_BANDS - 4, time, rng)
        wave += rng.normal(0, 0.0003, len(time))
        for other in others:
            wave += rng.uniform(0.04, 0.12) * _hiss(
                other + 10, other + _PATTERN_BANDS - 10, len(time), rng
            )

        path = _new_file(root, name, f"{name}.{number:05d}.wav")
        soundfile.write(path, wave.clip(-1, 1), RATE, subtype="PCM_16")
        bands = (np.arange(self.rows) + 0.5) * BANDS / self.rows
        return path, ((first <= bands) & (bands < first + _PATTERN_BANDS))[None, :, None]


@dataclass(frozen=True)
class MarkedPoints(Generator):
    """As CephAdoAdu, where each landmark is the centre of a mark of its own."""

    title = "Synthetic cephalograms"

    size: int

    def write(self, root: Path, number: int, rng: np.random.Generator) -> tuple[Path, np.ndarray]:
        # Larger than the input and not square, as real files are.
        width, height = 2 * self.size, 5 * self.size // 2
        points = _HOMES + rng.uniform(-_SHIFT, _SHIFT, 2) + rng.uniform(-_JITTER, _JITTER, (10, 2))
        pixels = 0.45 + 0.08 * _smooth_noise((height, width), rng)
        for _ in range(2):
            pixels += 0.1 * _ball((height, width), rng.uniform(0.15, 0.25), rng)
        for landmark, offset in enumerate(_offsets(points, width, height)):
            pixels += (0.4 if landmark % 2 else -0.4) * _mark(landmark // 2, offset)
        pixels += rng.normal(0, 0.02, pixels.shape)

        group = ("adult", "under_age")[number % 2]
        path = _new_file(root, group, "dataset", f"{number:04d}.jpg")
        Image.fromarray(np.rint(pixels.clip(0, 1) * 255).astype(np.uint8)).save(path, quality=95)
        annotation = [
            {"type": str(landmark), "data": [{"x": x, "y": y}]}
            for landmark, (x, y) in enumerate((points * (width, height) - 0.5).round(2).tolist(), 1)
        ]
        _new_file(root, group, "txt", f"{number:04d}.txt").write_text(json.dumps(annotation))
        return path, np.abs(_offsets(points, self.size, self.size)) <= _RADIUS


def _smooth_noise(shape: Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """A few slow waves, within [-1, 1]."""
    axes = np.ix_(*(np.arange(length) / length for length in shape))
    waves = []
    for _ in range(4):
        cycles = sum(rng.uniform(-2, 2) * axis for axis in axes)
        waves.append(np.cos(2 * np.pi * (cycles + rng.random())))
    return np.mean(waves, axis=0)


def _ball(shape: Sequence[int], radius: float, rng: np.random.Generator) -> np.ndarray:
    """An ellipsoid at a random place inside the array. `radius` is a share of each axis."""
    axes = np.ix_(*((np.arange(length) + 0.5) / length for length in shape))
    distance = np.asarray(sum((axis - rng.uniform(radius, 1 - radius)) ** 2 for axis in axes))
    return distance <= max(radius**2, distance.min())


def _pattern(
    name: str, low: int, high: int, time: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    cycles = time * rng.uniform(4, 5) + rng.random()
    if name == "pulses":
        return 2 * np.sin(np.pi * cycles) ** 8 * _hiss(low, high, len(time), rng)
    if name == "chord":
        return np.sin(2 * np.pi * band_hertz(np.linspace(low, high, 4))[:, None] * time).sum(0) / 2
    hertz = band_hertz(low + (high - low) * np.abs(cycles / 2 % 1 * 2 - 1))
    return np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(hertz) / RATE)


def _hiss(low: int, high: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Noise of unit power between two mel bands."""
    start, stop = (band_hertz(np.array([low, high])) * length / RATE).astype(int)
    spectrum = np.zeros(length // 2 + 1, complex)
    spectrum[start:stop] = np.exp(2j * np.pi * rng.random(stop - start))
    wave = np.fft.irfft(spectrum, length)
    return wave / wave.std()


def _offsets(points: np.ndarray, width: int, height: int) -> np.ndarray:
    """From each point to each pixel's centre, as x + iy."""
    grid = (np.arange(width) + 0.5) / width + 1j * (np.arange(height)[:, None] + 0.5) / height
    return grid - (points @ (1, 1j))[:, None, None]


def _mark(kind: int, offset: np.ndarray) -> np.ndarray:
    """A dot, or a dash at one of four angles, that fades out before `_RADIUS`."""
    turned = offset * np.exp(1j * np.pi * kind / 4) / _RADIUS
    along, across = (0.55, 0.55) if kind == 4 else (1, 0.3)
    return np.clip(1.3 * (1 - (turned.real / along) ** 2 - (turned.imag / across) ** 2), 0, 1)


def _new_file(root: Path, *names: str) -> Path:
    path = root.joinpath(*names)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _checksum(root: Path) -> str:
    paths = [path for path in files_under(root) if path.name != SYNTHETIC_MARKER]
    return digest([(relative_id(path, root), file_digest(path)) for path in paths])
