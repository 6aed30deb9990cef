"""The methods of conf/method, built as the pipeline builds them, for the planted problem."""

from pathlib import Path

from hydra.utils import instantiate
from omegaconf import OmegaConf

from experiments.config.job import OTHER_NAMES
from mupax import testing

FOLDER = Path(__file__).parents[2] / "conf" / "method"
NAMES = sorted(path.stem for path in FOLDER.glob("*.yaml") if path.stem not in OTHER_NAMES)


def serving(dimensions):
    return [name for name in NAMES if dimensions == 2 or name != "shap_bpt"]


def load(name, dimensions=2, **task):
    task = {
        "chunk": [testing.CHUNK] * dimensions,
        "samples": 600,
        "keep": 0.5,
        "layers": {"last": testing.LAYER},
        **task,
    }
    own = OmegaConf.load(FOLDER / f"{name}.yaml")
    parents = [one for one in own.pop("defaults", []) if one != "_self_"]
    defaults = OmegaConf.load(FOLDER.parent / "config.yaml").method
    method = OmegaConf.merge(
        defaults, *(OmegaConf.load(FOLDER / f"{one}.yaml") for one in parents), own
    )
    config = OmegaConf.create({"task": task, "method": method})
    return OmegaConf.to_container(config.method, resolve=True)


def settings(config):
    return {key: config[key] for key in config.keys() - {"label", "role", "mask"}}


def build(name, dimensions=2, **overrides):
    return instantiate({**settings(load(name, dimensions)), **overrides})
