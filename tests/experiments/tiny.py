"""A task small enough to run in a second, and ways to look at what it wrote."""

import pandas as pd
from omegaconf import OmegaConf

from experiments.store.store import Store

TINY = [
    "task=cats_dogs",
    "task.data.synthetic=120",
    "task.data.size=32",
    "++task.data.hard=false",
    "task.train.epochs=12",
    "task.keep=0.5",
    "task.chunk=[4,4]",
    "task.samples=100",
    "limit=6",
    "device=cpu",
]
TIMING = ("seconds", "threads")


def run_of(out, method, study="paper"):
    (run,) = [one for one in Store(out).runs() if (one.study, one.method.name) == (study, method)]
    return run


def results(out):
    """Every stored run's records, runtimes aside."""
    return {
        run.id: {
            name: [{k: v for k, v in record.items() if k not in TIMING} for record in records]
            for name, records in run.records.items()
        }
        for run in Store(out).runs()
    }


def table(out, name):
    return pd.read_csv(out / f"{name}.csv", dtype={"target": str}).set_index("method", drop=False)


def stamps(out, *folders):
    """When each stored file was written."""
    files = (path for folder in folders for path in (out / "store" / folder).rglob("[!.]*.*"))
    return {path: path.stat().st_mtime_ns for path in files}


def logged_jobs(out):
    """The config that Hydra saved for each job."""
    return [OmegaConf.load(path) for path in sorted(out.glob("logs/**/.hydra/config.yaml"))]


def add_method(folder, name, body, settings=""):
    """Write a user's method: a Python file and a YAML file."""
    (folder / "method").mkdir(parents=True, exist_ok=True)
    header = "import numpy as np\nimport mupax\n\nclass Mine(mupax.Method):\n"
    lines = ["def attribute(self, problem):", *(f"    {line}" for line in body.splitlines())]
    (folder / f"{name}.py").write_text(header + "".join(f"    {line}\n" for line in lines))
    (folder / "method" / f"{name}.yaml").write_text(f"_target_: {name}.Mine\n{settings}")
    return f"--config-dir={folder}"
