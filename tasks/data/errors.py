"""What can go wrong with users' data, and the sizes past which a file is refused undecoded."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mupax import InputError

LIMITS = {
    "pixels": 64_000_000,
    "voxels": 512**3 * 2,
    "audio samples": 200_000_000,
    "seconds": 1800,
    "bytes of text": 64_000_000,
    "unpacked bytes": 20_000_000_000,
    "archive members": 200_000,
}


class MissingDataError(InputError):
    """A data set is not there. The message says where to get it and where to put it."""


class UnreadableFileError(InputError):
    """One file cannot be used. A data set skips it and keeps the reason."""

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(path, reason)
        self.path = path
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Blame `path` for whatever a decoder raises; given damaged input, that can be anything."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        # Reasons go into manifests, which should not carry this machine's paths.
        cause = getattr(error, "strerror", None) or str(error).replace(str(path), path.name)
        raise UnreadableFileError(path, f"cannot be read as {kind} ({cause})") from error


def refuse_beyond_limit(path: Path, amount: int, unit: str) -> None:
    if amount > LIMITS[unit]:
        raise UnreadableFileError(path, f"has {amount:,} {unit}; the limit is {LIMITS[unit]:,}")


def check_size(key: str, sizes: Sequence[int]) -> None:
    """Hold the size that a setting asks for to the limit on files of as many axes."""
    unit = "voxels" if len(sizes) > 2 else "pixels"
    if (amount := math.prod(map(int, sizes))) > LIMITS[unit]:
        cause = f"it gives {amount:,} {unit}, and the limit is {LIMITS[unit]:,}"
        raise InputError(f"{key} must be smaller: {cause}")
