"""What identifies the code behind a result: a declared version for ours, a hash for users'."""

import ast
import inspect
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from experiments.config.component import Component
from mupax.versions import declared_version
from tasks.digests import digest, file_digest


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
    """Of its settings and code, and the code of any `_target_` among the settings."""
    code = map(identity, component.definitions())
    return digest(component.target, component.arguments(), *code)


def _name(definition: Any) -> str:
    package = definition.__module__.partition(".")[0]
    return f"{package}.{definition.__qualname__}"


@cache
def code_digest(definition: Any) -> str:
    """Of the file that defines a class or function, and of the files that it imports from its own
    package or folder, directly or not. Comments, docstrings and layout do not count."""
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
        for module in (one for one in imports if package in (None, one.partition(".")[0])):
            base = root.joinpath(*module.split("."))
            sources = (base.with_suffix(".py"), base / "__init__.py")
            pending += [(module, source) for source in sources if source.is_file()]
    return digest(trees)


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
