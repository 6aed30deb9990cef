"""What identifies the code behind a result: a declared version for ours, a hash for users'."""

import ast
import inspect
import json
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from experiments.config.component import Component
from experiments.config.job import TaskConfig
from mupax.versions import declared_version
from tasks.digests import digest, file_digest

_OURS = [
    Path(__file__).resolve().parents[2] / package
    for package in ("mupax", "baselines", "tasks", "experiments", "conf")
]


def identity(definition: Any) -> Any:
    """Of a class or function: its declared version, or else a hash of its code, with the versions
    of what it inherits from us. The names leave out the module, so code may move."""
    versions = {
        _name(base): number
        for base in getattr(definition, "__mro__", [definition])
        if (number := declared_version(base))
    }
    return versions if declared_version(definition) else [code_digest(definition), versions]


def component_digest(component: Component) -> str:
    """Of its settings and code, the code of any `_target_` among the settings, and the files that
    the settings of a user's code name."""
    code = map(identity, component.definitions())
    return digest(component.target, component.arguments(), *code, *_named_files(component))


def reader_cache(task: TaskConfig) -> Path:
    """Where the task's preprocessed arrays go. A user's reader gets a new folder with each edit,
    since the cache knows a reader by its settings alone."""
    definitions = task.data.definitions()
    if all(_is_ours(_source_of(definition)) for definition in definitions):
        return task.cache_dir
    return task.cache_dir / f"own-{digest(*map(identity, definitions), *_named_files(task.data))}"


def _named_files(component: Component) -> list[str]:
    """The hash of each file that a setting names, from the working folder or from the code's."""
    unversioned = [code for code in component.definitions() if not declared_version(code)]
    if not unversioned:  # Our models' `weights` are hashed where they are trained.
        return []
    folders = [Path.cwd(), *(_source_of(code).parent for code in unversioned)]
    names = [os.path.expanduser(text) for text in _texts_in(component.settings)]  # noqa: PTH111
    paths = dict.fromkeys(folder / name for name in names for folder in folders)
    # Unlike pathlib's, this test bears any text.
    files = [path for path in paths if os.path.isfile(path)]  # noqa: PTH113
    return [*dict.fromkeys(map(file_digest, files))]


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts_in([value[key] for key in sorted(value, key=str)])
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in(item)


def _name(definition: Any) -> str:
    package = definition.__module__.partition(".")[0]
    return f"{package}.{definition.__qualname__}"


@cache
def code_digest(definition: Any) -> str:
    """Of the file that defines a class or function, and of what it imports, directly or not, from
    its own package or from a user's code anywhere. Comments, docstrings and layout do not count."""
    start = inspect.getmodule(definition)
    if start is None or not getattr(start, "__file__", None):
        return digest(repr(definition))
    name, path = start.__name__, Path(str(start.__file__))
    root = path.parents[name.count(".") + (path.stem == "__init__")]
    package = name.partition(".")[0] if start.__package__ else None
    trees: dict[str, str] = {}
    pending = [(name, path)]
    while pending:
        name, path = pending.pop()
        if name in trees:
            continue
        if path.suffix != ".py":
            trees[name] = file_digest(path)
            continue
        trees[name], imports = _parsed(
            path, f"{name}.__init__" if path.stem == "__init__" else name
        )
        for module in imports:
            if package in (None, module.partition(".")[0]):
                pending += [(module, source) for source in _sources(root, module.split("."))]
            pending += _users_sources(module)
    return digest(trees)


def _users_sources(module: str) -> list[tuple[str, Path]]:
    """The user's files that importing a module would run, by their modules. It imports nothing."""
    parts = module.split(".")
    try:
        spec = None if parts[0] in sys.stdlib_module_names else find_spec(parts[0])
    except ValueError:  # A module that was made by hand, such as `__main__`.
        return []
    if spec is None:
        return []
    found = [(parts[0], Path(spec.origin))] if spec.has_location and spec.origin else []
    # A package may have extended its path when it was imported, as ours do.
    folders = getattr(sys.modules.get(parts[0]), "__path__", spec.submodule_search_locations)
    for folder in folders or []:
        for end in range(2, len(parts) + 1):
            found += [
                (".".join(parts[:end]), path) for path in _sources(Path(folder), parts[1:end])
            ]
    return [(name, path) for name, path in found if _is_users(path)]


def _sources(folder: Path, parts: list[str]) -> list[Path]:
    base = folder.joinpath(*parts)
    return [path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()]


@cache
def _is_users(path: Path) -> bool:
    if not path.is_file() or _is_ours(path):
        return False
    is_installed = bool({"site-packages", "dist-packages"} & {*path.parts})
    return not is_installed or path.resolve() in _installed_from_source()


@cache
def _installed_from_source() -> set[Path]:
    """The files of `pip install ./mine` and `pip install git+...`, which keep their version from
    edit to edit. Conda records the folder in which it built a package."""
    return {
        Path(file.locate()).resolve()
        for package in metadata.distributions()
        if {"dir_info", "vcs_info"}
        & json.loads(package.read_text("direct_url.json") or "{}").keys()
        and "conda" not in (package.read_text("INSTALLER") or "")
        for file in package.files or []
    }


def _source_of(definition: Any) -> Path:
    return Path(getattr(inspect.getmodule(definition), "__file__", None) or "")


def _is_ours(path: Path) -> bool:
    return any(map(path.resolve().is_relative_to, _OURS))


@cache
def version_of(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


@cache
def _parsed(path: Path, name: str) -> tuple[str, list[str]]:
    """A file's code without its docstrings, and every dotted name that may be a module it uses."""
    tree, imports = ast.parse(path.read_bytes()), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
        elif isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = name.split(".")[: -node.level] if node.level else []
            module = ".".join(filter(None, [*base, node.module]))
            imports += [module, *(f"{module}.{alias.name}" for alias in node.names)]
    return ast.unparse(tree), [module for module in imports if module]


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
