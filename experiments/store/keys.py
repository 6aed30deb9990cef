"""What identifies the code behind a result: a declared version for ours, a hash for users'."""

import ast
import inspect
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from tasks.digests import digest, file_digest

# Raise a number whenever that code starts to give other results: all that is stored under the old
# one is then computed again. tests/experiments/store/test_versions.py fails until you do.
VERSIONS = {
    "mupax.MuPAXMethod": 1,
    "mupax.FastForward": 1,
    "baselines.Brightest": 1,
    "baselines.CaptumMethod": 1,
    "baselines.Centre": 1,
    "baselines.GradCam": 1,
    "baselines.IntegratedGradients": 1,
    "baselines.KernelShap": 1,
    "baselines.Lime": 1,
    "baselines.Occlusion": 1,
    "baselines.RandomChunks": 1,
    "baselines.Rise": 1,
    "baselines.Shap": 1,
    "baselines.MuPAXChi": 1,
    "baselines.LimeGrid": 1,
    "baselines.Hsic": 1,
    "baselines.SmoothGrad": 1,
    "baselines.RandomPixels": 1,
    "baselines.Edges": 1,
    "tasks.Classification": 1,
    "tasks.Landmarks": 1,
    "tasks.SmallUNet": 1,
    "tasks.TimmHeatmaps": 1,
    "tasks.imagenet_classifier": 1,
    "tasks.lite0_classifier": 1,
    "tasks.marker_classifier": 1,
    "tasks.paper_volume_classifier": 1,
    "tasks.small_classifier": 1,
    "tasks.small_heatmaps": 1,
    "tasks.timm_classifier": 1,
    "experiments.train": 1,
    # What the studies record of a sample.
    "experiments.masked_prediction": 1,
    "experiments.all_targets": 2,
    "experiments.predicted_target": 2,
    "experiments.curves": 2,
    "experiments.map_checks": 2,
    "experiments.robustness": 1,
    "experiments.convergence": 1,
    "experiments.divergence": 1,
    "experiments.repeatability": 1,
    "experiments.enumerated": 1,
    "experiments.turn": 1,
    "experiments.leaks": 1,
    "experiments.true_region": 1,
    "experiments.marker_check": 1,
}


def identity(definition: Any) -> Any:
    """Of a class or function: its declared version, or else a hash of its code, with the versions
    of what it inherits from us. The names leave out the module, so code may move."""
    versions = {
        name: VERSIONS[name]
        for name in map(_name, getattr(definition, "__mro__", [definition]))
        if name in VERSIONS
    }
    return versions if _name(definition) in VERSIONS else [code_digest(definition), versions]


def is_built_in(definition: Any) -> bool:
    return _name(definition) in VERSIONS or getattr(definition, "__module__", "").startswith(
        "tasks.data."
    )


def _name(definition: Any) -> str:
    package = getattr(definition, "__module__", "").partition(".")[0]
    return f"{package}.{getattr(definition, '__qualname__', '')}"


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
