"""Download archives and unpack them safely, into a folder that is either whole or absent."""

import errno
import shutil
import stat
import tarfile
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath

import pooch
import requests

from mupax import InputError
from tasks.data.errors import UnreadableFileError, reading, refuse_beyond_limit
from tasks.data.listing import is_litter
from tasks.digests import digest
from tasks.progress import notify


@contextmanager
def fetch(archives: Mapping[str, str | None], target: Path) -> Iterator[Path]:
    """Yield the unpacked archives in a hidden folder, which becomes `target` if all goes well.

    `archives` has each address with its hash. One that has arrived is kept while another fails.
    """
    if target.exists() and (target.is_file() or any(target.iterdir())):
        raise InputError(f"{target} exists but does not hold the data set; move it away first")
    work = target.with_name(f".{target.name}.download")
    try:
        work.mkdir(parents=True, exist_ok=True)
        paths = {url: _retrieve(url, known_hash, work) for url, known_hash in archives.items()}
        with tempfile.TemporaryDirectory(dir=work) as scratch:
            (folder := Path(scratch, "files")).mkdir()
            for url, archive in paths.items():
                _unpack_once(url, archive, folder)
            folder = folder / target.name if (folder / target.name).is_dir() else folder
            yield folder
            folder.replace(target)
        shutil.rmtree(work)
    except OSError as error:
        raise InputError(f"Cannot write to {target.parent}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            work.rmdir()


def unpack(archive: Path, folder: Path) -> None:
    """Nothing is written until every member's header has passed."""
    with reading(archive, "a zip or tar archive"):
        if tarfile.is_tarfile(archive):
            with tarfile.open(archive) as tar:
                files = (info for info in tar if not info.isdir())
                names = _checked(archive, ((info.name, info.size, info.isfile()) for info in files))
                _check_end(tar)
                tar.extractall(folder, [info for info in tar if info.name in names], filter="data")
        else:
            with zipfile.ZipFile(archive) as zipped:
                members = (
                    (info.filename, info.file_size, not stat.S_ISLNK(info.external_attr >> 16))
                    for info in zipped.infolist()
                )
                zipped.extractall(folder, _checked(archive, members))


def _retrieve(url: str, known_hash: str | None, folder: Path) -> Path:
    notify(f"Downloading {url}")
    pooch.get_logger().setLevel("WARNING")
    try:
        return Path(pooch.retrieve(url, known_hash, digest(url), folder, progressbar=True))
    except (requests.RequestException, ValueError) as error:  # The second is for a wrong hash.
        raise InputError(f"Cannot download {url}: {error}") from error


def _unpack_once(url: str, archive: Path, folder: Path) -> None:
    """The archive is then deleted, unless it was only room that was lacking."""
    notify(f"Unpacking {url}")
    try:
        unpack(archive, folder)
    except UnreadableFileError as error:
        cause = error.__cause__
        if isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT):
            raise cause from None
        archive.unlink()
        raise InputError(f"{url}: {error.reason}") from error
    archive.unlink()


def _checked(archive: Path, members: Iterable[tuple[str, int, bool]]) -> set[str]:
    """The names to unpack, given each member's name, its size and whether it is a plain file."""
    wanted, total = set(), 0
    for count, (name, size, is_plain) in enumerate(members, 1):
        total += size
        refuse_beyond_limit(archive, total, "unpacked bytes")
        refuse_beyond_limit(archive, count, "archive members")
        # Windows' rules are the stricter ones: both slashes divide, and drives are anchors.
        path = PureWindowsPath(name)
        if path.anchor or ".." in path.parts:
            raise UnreadableFileError(archive, f"{name!r} points outside the folder")
        if not is_plain:
            raise UnreadableFileError(archive, f"{name!r} is a link or a device")
        if not any(map(is_litter, path.parts)):
            wanted.add(name)
    return wanted


def _check_end(tar: tarfile.TarFile) -> None:
    """`tarfile` takes a damaged header for the end, and never reaches gzip's checksum."""
    tar.fileobj.seek(tar.offset)
    is_blank = [not any(block) for block in iter(lambda: tar.fileobj.read(2**16), b"")]
    if not (is_blank and all(is_blank)):
        raise ValueError("damaged or cut short")
