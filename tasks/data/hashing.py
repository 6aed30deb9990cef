"""Hashes that are the same on every machine and in every version of Python and NumPy."""

import hashlib
import json
from pathlib import Path
from typing import Any

DIGEST_LENGTH = 32


def hash_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


def hash_values(*values: Any) -> str:
    """Of plain JSON values."""
    return hash_bytes(json.dumps(values).encode())


def hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:DIGEST_LENGTH]
