"""The result store: plain JSON and NumPy files, each named by a hash of what it depends on."""

import dataclasses
import io
import json
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import BaseFileLock, FileLock

from experiments.store.runs import Example, Run
from experiments.store.upgrade import owner_of_map, upgraded
from mupax.errors import InputError
from mupax.files import atomic_write, is_idle, remove_abandoned, write_text
from tasks.digests import digest
from tasks.progress import notify

FORMAT_VERSION = 2


class Store:
    """Everything computed under one output folder. Many processes may share it.

    A read returns None for what is absent, and also, after naming it, for what is damaged.
    """

    def __init__(self, out_dir: Path) -> None:
        self.root = out_dir / "store"
        self._marker = self.root / "format.json"
        self._format = self._checked_format() if self._marker.exists() else None

    def create(self) -> None:
        """Before anything is written, so that an earlier MuPAX refuses what it cannot read."""
        if self._format != FORMAT_VERSION:
            write_text(self._marker, json.dumps({"format": FORMAT_VERSION}))
            self._format = FORMAT_VERSION

    @property
    def identity(self) -> str:
        """A random name, by which an export tells this store's rows from others'."""
        with self.lock("identity"):
            return self.remembered("identity", lambda: uuid.uuid4().hex)

    def lock(self, name: str) -> BaseFileLock:
        """Held by one process at a time, and released by the system if that one is killed."""
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.root / "locks" / name)

    def remove_leftovers(self) -> None:
        """Delete what killed processes left, and nothing that a living one needs."""
        remove_abandoned(self.root, depth=2)
        for state in self.root.glob("models/*.training"):
            # The weights were saved just before the kill. Whoever trains holds that lock.
            if self.model_path(state.stem).exists():
                with suppress(OSError), self.lock(state.stem).acquire(timeout=0):
                    state.unlink()
        for path in self.root.glob("models/.tmp??????"):  # Left by safetensors' writer.
            with suppress(OSError):
                if is_idle(path):
                    path.unlink()

    def model_path(self, key: str) -> Path:
        return self.root / "models" / f"{key}.safetensors"

    def record(self, key: str) -> Any:
        return _read_json(self._path("records", key, ".json"))

    def put_record(self, key: str, content: Any) -> None:
        _write_json(self._path("records", key, ".json"), content)

    def remembered(self, key: str, compute: Callable[[], Any]) -> Any:
        """The record of that key, computed and stored if there is none."""
        content = self.record(key)
        if content is None:
            content = compute()
            self.put_record(key, content)
        return content

    def map(self, key: str) -> tuple[np.ndarray, dict[str, Any]] | None:
        """A map, and the facts of its making."""
        stored = _read_arrays(self._path("maps", key, ".npz"), "map", "facts")
        return None if stored is None else (stored[0], json.loads(str(stored[1])))

    def put_map(self, key: str, values: np.ndarray, facts: dict[str, Any]) -> None:
        _write_arrays(self._path("maps", key, ".npz"), map=values, facts=json.dumps(facts))

    def has_example(self, key: str) -> bool:
        return self._example(key) is not None

    def example(self, key: str) -> Example:
        example = self._example(key)
        if example is None:
            path = self._path("examples", key, ".npz")
            raise InputError(f"{path} or its input is missing or damaged; repeat the run")
        return example

    def put_example(self, key: str, input_key: str, example: Example) -> None:
        """Kept at 8 bits, for display. All methods share one copy of the input."""
        input_path = self._path("inputs", input_key, ".npz")
        if _read_arrays(input_path, "input") is None:
            _write_arrays(input_path, input=_bytes(example.input))
        path = self._path("examples", key, ".npz")
        _write_arrays(path, masks=_bytes(example.masks), input_key=input_key)

    def runs(self, name: str = "[!.]*") -> list[Run]:
        """Each row's latest run, from the files of that name."""
        stored = [run for runs in self._run_files(name).values() for run in runs]
        return [*{run.id: run for run in sorted(stored, key=lambda run: run.finished)}.values()]

    def put_run(self, run: Run) -> None:
        self.create()
        _write_json(self.root / "runs" / f"{run.id}.json", dataclasses.asdict(run))

    def remove_runs(self, ids: Collection[str]) -> None:
        others = {run.id: run for run in self.runs() if run.id not in ids}
        for path, runs in self._run_files().items():
            if any(run.id in ids for run in runs):
                for run in runs:  # A file of format 1 may hold several.
                    if run.id in others:
                        self.put_run(others[run.id])
                path.unlink()

    def map_files(self) -> Iterator[tuple[Path, str]]:
        """Each map's file, with the `maps` in the provenance of the runs that own it."""
        for path in sorted(self.root.glob("maps/*/[!.]*.npz")):
            if stored := _read_arrays(path, "facts"):
                yield path, owner_of_map(json.loads(str(stored[0])))

    def _run_files(self, name: str = "[!.]*") -> dict[Path, list[Run]]:
        stored = {path: _read_json(path) for path in sorted(self.root.glob(f"runs/{name}.json"))}
        return {path: upgraded(content) for path, content in stored.items() if content}

    def _example(self, key: str) -> Example | None:
        stored = _read_arrays(self._path("examples", key, ".npz"), "masks", "input_key")
        shown = stored and _read_arrays(self._path("inputs", str(stored[1]), ".npz"), "input")
        if stored is None or shown is None:
            return None
        return Example(shown[0] / np.float32(255), stored[0] / np.float32(255))

    def _path(self, folder: str, key: str, suffix: str) -> Path:
        return self.root / folder / key[:2] / f"{key}{suffix}"

    def _checked_format(self) -> int:
        try:
            version = int(json.loads(self._marker.read_bytes())["format"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self._marker} is damaged, so the store's format is unknown; delete that file "
                "if this version of MuPAX wrote the store"
            ) from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.root} has format {version}, and this version of MuPAX reads up to "
                f"{FORMAT_VERSION}; upgrade it, or choose another out_dir"
            )
        return version


def report_damage(path: Path, cause: object) -> None:
    notify(f"{path} is damaged ({cause}); a run that needs it makes it again")


def _read(path: Path, decode: Callable[[bytes], Any]) -> Any:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    try:
        return decode(content)
    except MemoryError:
        raise
    except Exception as error:  # Damage can make a decoder raise anything.
        report_damage(path, error)
        return None


def _read_json(path: Path) -> Any:
    def decode(content: bytes) -> Any:
        stored = json.loads(content)
        if stored["checksum"] != digest(stored["content"]):
            raise ValueError("its checksum differs")
        return stored["content"]

    return _read(path, decode)


def _write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps({"checksum": digest(content), "content": content}))


def _read_arrays(path: Path, *names: str) -> tuple[np.ndarray, ...] | None:
    def decode(content: bytes) -> tuple[np.ndarray, ...]:
        with np.lib.npyio.NpzFile(io.BytesIO(content)) as stored:
            return tuple(stored[name] for name in names)

    return _read(path, decode)


def _write_arrays(path: Path, **arrays: Any) -> None:
    with atomic_write(path) as file:
        np.savez_compressed(file, **arrays)


def _bytes(values: np.ndarray) -> np.ndarray:
    return np.round(np.clip(values, 0, 1) * 255).astype(np.uint8)
