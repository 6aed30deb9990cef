"""List folders in a fixed order, whatever the case of their names, and without system litter."""

import math
import os
import re
import unicodedata
from collections import deque
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from tasks.progress import notify

_SUFFIXES = {
    "image": ".jpg .jpeg .jfif .png .bmp .gif .tif .tiff .webp .jpe .avif .heic .heif .jp2 .pgm "
    ".ppm .pbm .pnm",
    # Of two copies of a GTZAN track, the one whose suffix comes first is used.
    "audio": ".wav .au .flac .aiff .aif .ogg .mp3 .aifc .caf .w64 .oga .opus .m4a .aac .wma .webm "
    ".mp4",
    "volume": ".nii .nii.gz .hdr .hdr.gz .mgz .mgh .nrrd .nhdr .mha .mhd",
}
SUFFIXES = {modality: tuple(words.split()) for modality, words in _SUFFIXES.items()}
SEARCH_DEPTH = 6
# A folder that holds this file is generated, and never passes for real data.
SYNTHETIC_MARKER = "SYNTHETIC.checksum"
# Beside each generated file, this one holds its true region.
REGION_SUFFIX = ".region.npy"

_LITTER = {"__macosx", "__pycache__", "thumbs.db", "desktop.ini", "$recycle.bin", "@eadir"}
_SPLIT = re.compile(r"(train|val|test)(?:ing|id|idation)?(?:[ _-]?(?:set|data))?")


def is_litter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _LITTER


def is_generated(path: Path) -> bool:
    return any(os.access(folder / SYNTHETIC_MARKER, os.F_OK) for folder in (path, *path.parents))


def portable(name: str) -> str:
    """The same valid text on every system: macOS decomposes accents, and Linux allows any bytes."""
    return unicodedata.normalize("NFC", name.encode(errors="backslashreplace").decode())


def folded(name: str) -> str:
    """Equal for names that differ only in case, Unicode form or the spaces around them."""
    return portable(unicodedata.normalize("NFD", name.strip()).casefold())


def relative_id(path: Path, root: Path) -> str:
    return portable("/".join(path.parts[len(root.parts) :]))


def split_named(name: str) -> str | None:
    """The split that a name such as `Training`, `val` or `test_set` stands for."""
    match = _SPLIT.fullmatch(name.strip().lower())
    return match and match[1].replace("val", "validation")


def subfolders(folder: Path) -> list[Path]:
    return [folder / entry.name for entry in _entries(folder) if entry.is_dir()]


def files_in(folder: Path, suffixes: tuple[str, ...] = ("",)) -> list[Path]:
    return [
        folder / entry.name
        for entry in _entries(folder)
        if entry.name.lower().endswith(suffixes) and not entry.is_dir()
    ]


def files_under(folder: Path, suffixes: tuple[str, ...] = ("",)) -> list[Path]:
    return [path for inner in walk(folder, math.inf) for path in files_in(inner, suffixes)]


def child(folder: Path, *names: str) -> Path | None:
    """`folder/name/...` in any case, if it exists."""
    for name in names:
        matches = [entry.name for entry in _entries(folder) if folded(entry.name) == folded(name)]
        if not matches:
            return None
        folder /= matches[0]
    return folder


def walk(top: Path, deepest: float = SEARCH_DEPTH) -> Iterator[Path]:
    """`top` and the folders below it, nearest first. Links are followed, each folder once."""
    queue = deque([(top, 0)])
    seen = set()
    while queue:
        folder, depth = queue.popleft()
        if (real := os.path.realpath(folder)) in seen:
            continue
        seen.add(real)
        yield folder
        if depth < deepest:
            queue.extend((inner, depth + 1) for inner in subfolders(folder))


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            kept = [entry for entry in entries if not is_litter(entry.name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except PermissionError:
        _report_closed(folder)
        return []
    return sorted(kept, key=lambda entry: portable(entry.name))


@cache
def _report_closed(folder: Path) -> None:
    notify(f"Passing over {folder}: permission denied")
