"""GTZAN (Tzanetakis and Cook 2002), cut into clips and split by track."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from mupax import InputError
from tasks.data.audio import BANDS, AudioRecipe, render_spectrogram, spectrogram_axes
from tasks.data.errors import MissingDataError, check_size
from tasks.data.formats.text import read_text
from tasks.data.listing import SUFFIXES, child, files_in, relative_id, subfolders, walk
from tasks.data.pipeline.catalogue import Catalogue, Found, Item
from tasks.data.pipeline.source import Source
from tasks.progress import notify
from tasks.ranges import Count, Share

GENRES = {"blues", "classical", "country", "disco", "hiphop"}
GENRES |= {"jazz", "metal", "pop", "reggae", "rock"}
SPLIT_LISTS = {
    "train": "train_filtered.txt",
    "validation": "valid_filtered.txt",
    "test": "test_filtered.txt",
}

_SITE = "https://huggingface.co/datasets/marsyas/gtzan"
_REVISION = "d2146561ecc7df707d9e6b8318885fe6a39668a2"
_SHA256 = "b28cc067ff6199bd826f5d1a6931458586d64acae7f44b2e882b7a97af057531"
_TRACK = re.compile(r"[a-z]+\.\d{5}(?!\d)")


@dataclass(frozen=True, kw_only=True)
class Gtzan(Source):
    """Mel spectrograms of 3 s clips.

    Attributes:
        render: Height and width of a colour picture to give instead of the plain spectrogram.
        split: "random", or "fault_filtered" for the lists of Kereliuk et al. (2015).
    """

    task = "gtzan"
    title = "GTZAN"
    modality = "audio"
    genres = frozenset(GENRES)
    download_folder = "gtzan"
    advice = "Any copy with <genre>/<genre>.00000.wav works, such as Kaggle's genres_original/."
    archives: ClassVar = {f"{_SITE}/resolve/{_REVISION}/data/genres.tar.gz": f"sha256:{_SHA256}"}

    test_fraction: Annotated[Share, Field(gt=0)] = 0.1
    render: tuple[Count, Count] | None = None
    split: Literal["random", "fault_filtered"] = "random"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size("task.data.render", self.render or ())

    def candidates(self, data_dir: Path) -> Iterator[Found]:
        for folder in walk(data_dir):
            genres = [inner for inner in subfolders(folder) if inner.name.lower() in GENRES]
            # Someone's own rock/ and pop/ folders are not GTZAN.
            if sum(map(_has_numbered_tracks, genres)) > 1:
                yield Found(self.title, "paper", folder)

    def variant(self, found: Found) -> str | None:
        return "fault-filtered split" if self.split == "fault_filtered" else None

    def catalogue(self, found: Found) -> Catalogue:
        folders = [
            folder
            for folder in subfolders(found.root)
            if folder.name.lower() in self.genres or found.origin == "synthetic"
        ]
        genres: dict[str, list[Path]] = defaultdict(list)
        for folder in folders:
            genres[folder.name.lower()] += files_in(folder, SUFFIXES["audio"])
        tracks = {name: _without_copies(paths) for name, paths in genres.items() if paths}
        names = tuple(sorted(tracks))
        items = [
            Item(relative_id(path, found.root), path, label, name)
            for label, name in enumerate(names)
            for path in tracks[name]
        ]
        copy = "is another copy of a track"
        left_out = {path: copy for paths in genres.values() for path in paths}
        for folder in subfolders(found.root):
            if folder.name.lower() in GENRES - self.genres:
                left_out |= dict.fromkeys(
                    files_in(folder), "is of a genre that the task leaves out"
                )
        lists = {}
        if self.split == "fault_filtered" and found.origin != "synthetic":
            left_out |= {item.path: "is in none of the split lists" for item in items}
            lists = {split: _find_list(name, found.root) for split, name in SPLIT_LISTS.items()}
            items = _fault_filtered(items, found.root, lists)
        view = _Picture(self.render) if self.render else None
        axes = spectrogram_axes(self._rows)
        return Catalogue(
            "audio",
            names,
            items,
            AudioRecipe(),
            view,
            axes=axes,
            folders=folders,
            consulted=[*lists.values()],
            left_out=left_out,
        )

    def generate(self, count: int, cache_dir: Path) -> Found:
        from tasks.data.synthetic import BandPatterns

        return BandPatterns(self._rows, self.hard).generate(count, cache_dir)

    @property
    def _rows(self) -> int:
        return self.render[0] if self.render else BANDS


@dataclass(frozen=True)
class _Picture:
    """Its repr is part of each sample's digest."""

    size: tuple[int, ...]

    def __call__(self, spectrogram: np.ndarray) -> np.ndarray:
        return render_spectrogram(spectrogram, self.size)


def _without_copies(paths: list[Path]) -> list[Path]:
    """One file a track: a converted copy beside the original is the same track."""
    suffixes = SUFFIXES["audio"]
    paths = sorted(paths, key=lambda p: -suffixes.index(p.suffix.lower()))
    return sorted({path.stem.lower(): path for path in paths}.values())


def _has_numbered_tracks(folder: Path) -> bool:
    return any(_TRACK.match(path.name.lower()) for path in files_in(folder, SUFFIXES["audio"]))


def _fault_filtered(items: list[Item], root: Path, lists: dict[str, Path]) -> list[Item]:
    """The listed tracks, in their splits. Lists name .wav files, whatever the copy's format."""
    splits: dict[str, str] = {}
    for split, path in lists.items():
        for line, track in _read_list(path):
            if splits.setdefault(track, split) != split:
                other = SPLIT_LISTS[splits[track]]
                raise InputError(f"{path}, line {line}: {track} is in {other} too")
    present = {item.path.stem.lower(): item for item in items}
    if absent := sorted(splits.keys() - present.keys()):
        notify(f"{len(absent)} tracks of the split lists are not in {root}, such as {absent[0]}")
    listed = [replace(item, split=splits[key]) for key, item in present.items() if key in splits]
    if empty := SPLIT_LISTS.keys() - {item.split for item in listed}:
        raise InputError(f"{SPLIT_LISTS[min(empty)]} names no track of {root}")
    return listed


def _find_list(name: str, root: Path) -> Path:
    for folder in (root, *root.parents[:2]):
        if path := child(folder, name) or child(folder, "splits", name):
            return path
    raise MissingDataError(
        f"task.data.split=fault_filtered needs {name}. Put the three lists of Kereliuk et al. "
        f"(2015), {', '.join(SPLIT_LISTS.values())}, into {root.parent / 'splits'}"
    )


def _read_list(path: Path) -> Iterator[tuple[int, str]]:
    for line, text in enumerate(read_text(path).lower().split("\n"), 1):
        # A spreadsheet adds a header, and fills empty rows with separators.
        is_header = line == 1 and not re.search(r"[\d./]", text)
        if is_header or not re.search(r"\w", text) or text.lstrip().startswith("#"):
            continue
        tracks = _TRACK.findall(text)
        if len(tracks) != 1:
            raise InputError(
                f"{path}, line {line}: expected one track such as blues/blues.00012.wav, "
                f"not {text[:60]!r}"
            )
        yield line, tracks[0]
