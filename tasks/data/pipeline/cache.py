"""Preprocessed arrays on disk, addressed by a file's content and by its recipe.

An entry holds the arrays of one file, raw and back to back, so that any one is a single read.
After them come a JSON index, its hash and its length. The index has a hash of each array, which
both reveals damage and tells identical samples.
"""

import json
import math
import os
import stat
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mupax import InputError
from mupax.files import atomic_write, write_text
from tasks.data.errors import UnreadableFileError, reading
from tasks.data.formats.kinds import files_of
from tasks.data.formats.levels import from_levels
from tasks.digests import DIGEST_LENGTH, bytes_digest, digest, file_digest
from tasks.progress import notify

# Raise this when a reader starts to give other arrays for the same file and preprocessing.
VERSION = 3

_LENGTH_BYTES = 8
_LARGE_BYTES = 1_000_000
_SETTLED_SECONDS = 3


class Recipe(ABC):
    """How a file is preprocessed. Its repr must show all of its settings."""

    @abstractmethod
    def __call__(self, path: Path) -> Iterable[np.ndarray]:
        """The file's samples, as unsigned arrays of one shape."""

    def fitted(self, contents: dict[Path, str], cache_dir: Path) -> "Recipe":
        """With the settings that depend on all of a data set's files, given with their hashes."""
        return self

    @property
    def axes(self) -> dict[str, Any]:
        """What it adds to `Dataset.axes`."""
        return {}


@dataclass(frozen=True)
class Index:
    shape: list[int]
    dtype: str
    hashes: list[str]


class Entry:
    """The cached arrays of one file."""

    def __init__(self, source: Path, recipe: Recipe, cache_dir: Path, content: str = "") -> None:
        self.source = source
        self.recipe = recipe
        self.content = content or content_digest(source, cache_dir)
        self.key = digest(VERSION, repr(recipe), self.content)
        self.path = cache_dir / "arrays" / self.key[:2] / self.key
        self._index = self._read_index()

    @property
    def ready(self) -> bool:
        return self._index is not None

    @property
    def index(self) -> Index:
        return self._index or self.build()

    def build(self) -> Index:
        """Preprocess the file, or raise `UnreadableFileError`."""
        hashes = []
        with atomic_write(self.path) as file:
            for array in self.recipe(self.source):
                content = array.tobytes()
                file.write(content)
                hashes.append(bytes_digest(content))
            if _files_digest(self.source, files_of(self.source)) != self.content:
                raise InputError(f"{self.source} changed during the run; run the command again")
            self._index = Index(list(array.shape), array.dtype.str, hashes)
            text = json.dumps(vars(self._index)).encode()
            file.write(text + bytes_digest(text).encode() + len(text).to_bytes(_LENGTH_BYTES))
        return self._index

    def load(self, row: int) -> np.ndarray:
        """One array, as float32 in [0, 1]."""
        try:
            content = self._read_row(row)
        except FileNotFoundError:
            content = b""
        if bytes_digest(content) != self.index.hashes[row]:
            self._report_damage()
            self.build()
            content = self._read_row(row)
        return from_levels(np.frombuffer(content, self.index.dtype).reshape(self.index.shape))

    def _read_row(self, row: int) -> bytes:
        length = math.prod(self.index.shape) * np.dtype(self.index.dtype).itemsize
        with self.path.open("rb") as file:
            file.seek(row * length)
            return file.read(length)

    def _read_index(self) -> Index | None:
        try:
            file = self.path.open("rb")
        except FileNotFoundError:
            return None
        with file, suppress(OSError, ValueError):
            end = file.seek(-DIGEST_LENGTH - _LENGTH_BYTES, os.SEEK_END)
            expected, length = file.read(DIGEST_LENGTH), int.from_bytes(file.read())
            file.seek(max(end - length, 0))
            text = file.read(min(length, end))
            if bytes_digest(text).encode() == expected:
                return Index(**json.loads(text))
        self._report_damage()
        return None

    def _report_damage(self) -> None:
        notify(f"The cache file {self.path} is damaged; making it again from {self.source}")


def content_digest(path: Path, cache_dir: Path) -> str:
    """Hash an item's files. Large ones are not read again while their status stays the same."""
    with reading(path, "a file"):
        files = files_of(path)
        statuses = [file.stat() for file in files]
    if not all(stat.S_ISREG(status.st_mode) for status in statuses):
        raise UnreadableFileError(path, "is not an ordinary file")
    # A file written just now could be written again within the same tick of its clock.
    settled = all(time.time() - status.st_ctime > _SETTLED_SECONDS for status in statuses)
    if not settled or sum(status.st_size for status in statuses) <= _LARGE_BYTES:
        return _files_digest(path, files)
    stamps = [(s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in statuses]
    note = cache_dir / "hashes" / digest(str(path.absolute()), *stamps)
    return remembered(note, lambda: _files_digest(path, files))


def remembered(note: Path, compute: Callable[[], Any]) -> Any:
    """A JSON value, which is computed only if the note is absent or damaged."""
    with suppress(OSError, ValueError, TypeError):
        value, checksum = json.loads(note.read_bytes())
        if digest(value) == checksum:
            return value
    value = compute()
    write_text(note, json.dumps([value, digest(value)]))
    return value


def _files_digest(path: Path, files: list[Path]) -> str:
    with reading(path, "a file"):
        hashes = [file_digest(file) for file in files]
    return hashes[0] if len(hashes) == 1 else digest(hashes)
