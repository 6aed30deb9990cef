"""Hashes that are the same on every machine and in every version of Python and NumPy."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

DIGEST_LENGTH = 32


def digest(*values: Any) -> str:
    """Of plain JSON values. The order of a mapping's keys does not count."""
    return bytes_digest(json.dumps(values, sort_keys=True).encode())


def seed_from(*values: Any) -> int:
    return int(digest(*values)[:7], 16)


def bytes_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:DIGEST_LENGTH]


def weights_digest(state: Mapping[str, Tensor]) -> str:
    hashed = hashlib.sha256()
    for name, tensor in sorted(state.items()):
        hashed.update(f"{name} {tensor.dtype} {tuple(tensor.shape)}".encode())
        hashed.update(tensor.cpu().contiguous().reshape(-1).view(torch.uint8).numpy().data)
    return hashed.hexdigest()[:DIGEST_LENGTH]
