"""What a data source hands to the rest of the benchmark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Sample:
    """One model input. Its array stays on disk until `load` is called.

    Attributes:
        id: Stable across machines and unique within the data set.
        group: The track or patient. A group is never split, and intervals resample whole groups.
        label: A class index, or landmarks shaped `(landmarks, 2)` as (x, y) in input pixels, where
            (0, 0) is the centre of the top left pixel.
        digest: A hash of the content and of the preprocessing; it changes whenever the array does.
        load: Returns float32 `(channels, *spatial)` in [0, 1].
        region: Where it is known, returns the truly relevant positions as booleans, shaped
            `(parts, *spatial)`: one part for a class, one for each landmark.
        scale: For landmarks, the original image's pixels per input pixel, as (x, y).
    """

    id: str
    group: str
    label: Any
    digest: str
    load: Callable[[], np.ndarray]
    region: Callable[[], np.ndarray] | None = None
    scale: tuple[float, float] = (1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Dataset:
    """A data set, preprocessed and split.

    Attributes:
        name: What tables call it. A stand-in goes by its own name; generated data starts with
            "Synthetic".
        origin: "paper" (the paper's own data set), "stand-in", "public" (another published set),
            "own" (a user's) or "synthetic".
        modality: "image" `(c, y, x)`, "audio" `(c, frequency, time)` with the lowest band first,
            or "volume" `(c, x, y, z)` with the slices last.
        names: The classes, or the landmarks, in label order.
        shape: Of every sample's array.
        train, validation: Empty in a held-out folder.
        test: Shuffled by the split's seed, with the classes (or age groups) taking turns and
            groups repeating as late as possible, so that any first `n` are as balanced as can be.
        digest: A hash of all samples' ids, labels, digests and splits.
        skipped: The reason for each file that could not be used, by its path within the data set.
        axes: For audio, `seconds` (a clip's length) and `hertz` (each row's centre frequency).
            For volumes with a fixed `window`, the voxel values that became 0 and 1.
            For images of more than 8 bits, the `ranges` that they share.
        trained_on: The digest of another data set whose training samples, and so whose models,
            this one borrows.
    """

    name: str
    origin: str
    modality: str
    names: tuple[str, ...]
    shape: tuple[int, ...]
    train: Sequence[Sample]
    validation: Sequence[Sample]
    test: Sequence[Sample]
    digest: str
    skipped: dict[str, str] = field(default_factory=dict)
    axes: dict[str, Any] = field(default_factory=dict)
    trained_on: str | None = None

    @property
    def training_digest(self) -> str:
        """Names the data that its models are trained on."""
        return self.trained_on or self.digest
