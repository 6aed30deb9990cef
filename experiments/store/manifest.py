"""Where results came from: config, versions, commit, hardware, data and weights."""

import dataclasses
import json
import os
import platform
import re
import subprocess
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import torch

from experiments.store.keys import version_of
from experiments.store.runs import Run
from experiments.store.store import FORMAT_VERSION
from mupax.files import write_text


def write_manifest(runs: Sequence[Run], out_dir: Path) -> Path:
    """One entry for each task and origin, with the resolved config of every run on it."""
    entries: dict[str, dict[str, Any]] = {}
    for run in runs:
        task = {
            name: value for name, value in dataclasses.asdict(run.task).items() if name != "axes"
        }
        skipped = len(run.provenance.get("data", {}).get("skipped", {}))
        origin = {"profile": run.profile, "task": task, "skipped_files": skipped}
        origin |= {name: part for name, part in run.provenance.items() if name != "maps"}
        entry = entries.setdefault(json.dumps(origin, sort_keys=True), origin | {"runs": []})
        entry["runs"].append(
            {
                "study": run.study,
                "series": run.series,
                "method": run.method.name,
                "experiment": run.experiment,
                "samples": len(run.samples),
                "failures": run.failures,
                "finished": run.finished,
                "config": run.settings,
            }
        )
    path = out_dir / "manifest.json"
    write_text(path, json.dumps({"format": FORMAT_VERSION, "tasks": [*entries.values()]}, indent=1))
    return path


@cache
def software() -> dict[str, Any]:
    required = metadata.requires("mupax") if version_of("mupax") else None
    names = [re.split(r"[^\w.-]", line)[0] for line in required or [] if "extra ==" not in line]
    packages = {name: version_of(name) for name in ["mupax", *names]}
    return {"python": platform.python_version(), "commit": _commit(), "packages": packages}


def hardware(device: torch.device) -> dict[str, Any]:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text() if listing.exists() else "")
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": named[1] if named else platform.processor(),
        "cores": os.cpu_count(),
        "threads": torch.get_num_threads(),
        "device": torch.cuda.get_device_name(device) if device.type == "cuda" else device.type,
    }


def _commit() -> str | None:
    """Of the checkout that this file is in, or else the one that pip installed."""
    root = Path(__file__).parents[2]
    try:
        if (root / ".git").exists():
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.check_output(command, cwd=root, text=True).strip()
        origin = metadata.distribution("mupax").read_text("direct_url.json") or "{}"
    except (OSError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        return None
    return json.loads(origin).get("vcs_info", {}).get("commit_id")
