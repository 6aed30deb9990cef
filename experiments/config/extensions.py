"""Where a user's own configs and code are found."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module, metadata, resources
from pathlib import Path
from types import ModuleType

from hydra.core.config_search_path import ConfigSearchPath
from hydra.plugins.search_path_plugin import SearchPathPlugin

from mupax.errors import InputError

VARIABLE = "MUPAX_PATH"
ENTRY_POINTS = "mupax.conf"
PACKAGES = ("baselines", "tasks", "experiments")
ROOT = Path(__file__).resolve().parents[2]
# By its place, since `import conf` may well give a user's.
CONF = ROOT / "conf"


def add_folders(folders: Sequence[Path] = ()) -> None:
    """Make these folders, and those in MUPAX_PATH, searched for configs and modules."""
    everything = [folder.expanduser().resolve() for folder in (*_named_folders(), *folders)]
    for folder in everything:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; check --config-dir and {VARIABLE}")
    make_importable(everything)
    os.environ[VARIABLE] = os.pathsep.join(dict.fromkeys(map(str, everything)))


def make_importable(folders: Sequence[Path]) -> None:
    """Last, so that they hide nothing. A user's experiments/ there joins ours."""
    packages = [*map(import_module, PACKAGES)]
    for folder in folders:
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
            for package in packages:
                package.__path__.append(str(folder / package.__name__))


@contextmanager
def users_imports(folder: Path) -> Iterator[None]:
    """Imports as a script in `folder` gets them: its `tasks` or `experiments`, and not ours."""
    found = {path.stem for path in folder.iterdir() if path.suffix in ("", ".py")}
    taken = set() if folder.resolve() == ROOT else found & {*PACKAGES}

    def unload() -> dict[str, ModuleType]:
        names = [name for name in sys.modules if name.partition(".")[0] in taken]
        return {name: sys.modules.pop(name) for name in names}

    make_importable([folder])
    ours = unload()
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        unload()
        sys.modules.update(ours)


def users_folders() -> list[Path]:
    """Those that were named, then those that installed packages offer."""
    packages = sorted(point.module for point in metadata.entry_points(group=ENTRY_POINTS))
    return [*_named_folders(), *(Path(str(resources.files(name) / ".")) for name in packages)]


class SearchPath(SearchPathPlugin):
    """Our configs, which --config-path would leave out, and then the user's."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in (CONF, *users_folders()):
            search_path.append("mupax", f"file://{folder}")


def _named_folders() -> list[Path]:
    return [Path(entry) for entry in os.environ.get(VARIABLE, "").split(os.pathsep) if entry]
