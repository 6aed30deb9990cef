"""What all tasks share in choosing a target."""

import hashlib

import numpy as np

from mupax.errors import InputError
from tasks.dataset import Sample
from tasks.task import TARGET_KINDS


def check_kind(kind: str) -> None:
    if kind not in TARGET_KINDS:
        raise InputError(f"target must be one of {', '.join(TARGET_KINDS)}, got {kind!r}")


def generator_of(sample: Sample) -> np.random.Generator:
    """Random numbers that depend on the sample's id alone, in any process."""
    digest = hashlib.sha256(sample.id.encode(errors="backslashreplace")).digest()
    return np.random.default_rng(list(digest))
