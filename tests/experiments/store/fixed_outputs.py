"""What each piece of versioned code gives on a small, fixed input.

After raising a version, `python -m tests.experiments.store.fixed_outputs` freezes its outputs. It
never changes those of a version that it has frozen before.
"""

import importlib
import json
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file

from experiments.config.compose import Composer
from experiments.config.recipe import Recipe
from experiments.evaluation.maps import Explainer
from experiments.evaluation.trained_model import TrainedModel
from experiments.evaluation.trial import Trial
from experiments.store.keys import identity
from experiments.training.loop import train
from mupax import FastForward
from mupax.versions import declared_version
from tasks.classification import Classification
from tasks.data.pipeline import cache as data_cache
from tasks.landmarks import Landmarks
from tasks.models.images import linear_probe
from tasks.models.plain import small_classifier, small_heatmaps
from tests.baselines.configured import build, serving
from tests.baselines.networks import IMAGE, VOLUME, problem_for
from tests.tasks.data.stock import ARCHITECTURE, write_weights
from tests.tasks.toy_data import dataset, noise, sample

FROZEN = Path(__file__).with_suffix(".json")
SKETCH = 8
CAPTUM = {"_target_": "baselines.captum_method.CaptumMethod", "attribution": "captum.attr.Saliency"}
METHODS = {
    "mupax.MuPAXMethod": [
        ("mupax", {"samples": 100}),
        ("mupax", {"samples": 100, "accept": 10, "pilot": 20, "sampler": "iid"}),
        ("mupax", {"samples": 100, "sampler": "fraction", "fill": 0.5}),
        ("mupax_regression", {"samples": 100}),
    ],
    "baselines.MuPAXChi": [("mupax_chi", {"samples": 100, "threshold": "pilot", "pilot": 40})],
    "baselines.LimeGrid": [("lime_grid", {"samples": 100})],
    "baselines.Hsic": [("hsic", {"samples": 100})],
    "baselines.SmoothGrad": [("smoothgrad", {"samples": 10, "squared": s}) for s in (True, False)],
    "baselines.RandomPixels": [("random_pixels", {})],
    "baselines.Edges": [("edges", {})],
    "baselines.Brightest": [("brightest", {})],
    "baselines.CaptumMethod": [("centre", CAPTUM)],
    "baselines.Centre": [("centre", {})],
    "baselines.GradCam": [("gradcam", {"layer": "3", "pooling": one}) for one in ("mean", "max")],
    "baselines.IntegratedGradients": [("ig", {"baseline": one}) for one in ("zero", "mean")],
    "baselines.KernelShap": [("kernel_shap", {"samples": 100})],
    "baselines.Lime": [("lime", {"samples": 60, "segments": 12})],
    "baselines.Occlusion": [("occlusion", {})],
    "baselines.PartitionShap": [("partition_shap", {"samples": 40, "fill": "blur"})],
    "baselines.ShapBpt": [("shap_bpt", {"samples": 40, "fill": "mean"})],
    "baselines.RandomChunks": [("random", {})],
    "baselines.Rise": [("rise", {"samples": 60})],
    "baselines.Shap": [
        ("shap", {"samples": 20, "background_kind": one}) for one in ("data", "black")
    ],
}
MODELS = {
    "tasks.SmallUNet": ["model=small_unet", "task.model.width=4"],
    "tasks.TimmHeatmaps": ["model=convnext_heatmaps", "task.model.architecture=test_convnext"],
    "tasks.imagenet_classifier": [
        *("profile=laptop", "task=truth/mosaics", "task.model.architecture=test_resnet")
    ],
    "tasks.marker_classifier": ["model=marker_cnn"],
    "tasks.lite0_classifier": ["model=lite0"],
    "tasks.paper_volume_classifier": ["model=cnn3d", "task.model.widths=[4,8]"],
    "tasks.small_classifier": ["model=tiny_cnn"],
    "tasks.small_heatmaps": ["model=tiny_heatmaps"],
    "tasks.timm_classifier": ["model=convnext_xlarge", "task.model.architecture=test_resnet"],
}
RECORDED_ON = {
    "enumerated": ["method=mupax"],
    "marker_check": ["task=truth/planted_images", "task.data.least_training=1", "model=tiny_cnn"],
}
ARGUMENTS = {
    "masked_prediction": [("true",)],
    "curves": [("zero", 10, 0), ("blur", 4, 0.05), ("road", [0.1, 0.5], 0)],
    "kept_prediction": [(0.5,)],
    "leaks": [(0.5,)],
}


def outputs_of(name):
    """A few numbers for each output, which any real change in it moves."""
    if name in METHODS:
        found = [
            build(method, len(shape) - 1, **settings)(problem_for(shape))
            for method, settings in METHODS[name]
            for shape in (IMAGE, VOLUME)
            if method in serving(len(shape) - 1)
        ]
    elif name in MODELS:
        model = Composer().job(MODELS[name]).task.model
        shape = (1, 8, 8, 8) if "volume" in name else (3, 64, 64)
        network = _with_fixed_weights(model.build(channels=shape[0], outputs=3, pretrained=False))
        found = [network(torch.from_numpy(noise((2, *shape))))]
    else:
        found = OTHERS.get(name, lambda: _records(name.partition(".")[2]))()
    return [_sketch(one.detach() if torch.is_tensor(one) else one) for one in found]


def _sketch(values):
    """Random projections, of the values and of their variation."""
    flat = np.asarray(values, dtype=np.float64).ravel()
    weights = np.random.default_rng(0).standard_normal((SKETCH, flat.size)) / np.sqrt(flat.size)
    return [float(f"{one:.6g}") for one in (*weights @ flat, flat.mean(), flat.std())]


def _with_fixed_weights(network):
    """Libraries may change how they draw theirs."""
    random = np.random.default_rng(0)
    for weight in network.parameters():
        drawn = random.standard_normal(weight.shape) / np.sqrt(weight[0].numel())
        weight.data = torch.tensor(drawn if weight.ndim > 1 else 0.5 + 0.1 * drawn).float()
    return network.eval()


def _toy(kind):
    shape = (1, 32, 32)
    labels = [n % 3 if kind is Classification else 31 * noise((3, 2), n) for n in range(7)]
    samples = [sample(label, str(n), noise(shape, n)) for n, label in enumerate(labels)]
    data = dataset("abc", shape, samples, samples[:3], samples)
    if kind is Classification:
        return kind(data), _with_fixed_weights(small_classifier(1, 3, False, 2, [4, 4], [2, 2]))
    return kind(data, 2.0, 2.0, 8.0), _with_fixed_weights(small_heatmaps(1, 3, False, 4))


def _objective(kind):
    objective, network = _toy(kind)
    samples = objective.dataset.test
    outputs = network(torch.from_numpy(np.stack([one.load() for one in samples])))
    predictions, labels = objective.predict(outputs), np.array([one.label for one in samples])
    found = [predictions, objective.training_loss(outputs, torch.tensor(labels))]
    found.append([*objective.quality(samples, predictions).values()])
    for kind in ("true", "predicted", "wrong"):
        target = objective.targets(kind, samples[0], predictions[0])[-1]
        outcome = objective.outcome(samples[0], target, predictions[1], predictions[0])
        found += [
            objective.loss(outputs, target),
            objective.score(outputs, target),
            [*outcome.values()],
        ]
    return found


def _training():
    changes = {"shift": 0.1, "zoom": 0.1, "rotate": 9, "gain": 0.1, "masked": 0.7}
    changes |= {"masks": ("chunk", "band", "blob", "pixel"), "epochs": 2, "batch_size": 4}
    recipes = {
        Classification: Recipe(flip=(1,), swap=(0, 1), crop=0.9, **changes),
        Landmarks: Recipe(optimiser="rmsprop", frozen=("stages.0",), **changes),
    }
    for kind, recipe in recipes.items():
        objective, network = _toy(kind)
        weights = dict(network.named_parameters())
        if kind is Landmarks:
            # A heatmap's softmax ignores this, so its steps follow the processor's rounding alone.
            del weights["head.bias"]
        before = torch.nn.utils.parameters_to_vector(weights.values())
        with tempfile.TemporaryDirectory() as folder:
            train(network, objective, recipe, torch.device("cpu"), Path(folder, "state"))
        yield torch.nn.utils.parameters_to_vector(weights.values()) - before


def _probe():
    with tempfile.TemporaryDirectory() as folder:
        weights = str(write_weights(Path(folder, "weights")))
        network = _with_fixed_weights(linear_probe(3, 3, False, ARCHITECTURE, weights))
    return [network(torch.from_numpy(noise((2, 3, 64, 64))))]


def _fast_path():
    x = torch.from_numpy(noise((3, 1, 32, 32)))
    return [FastForward(_toy(kind)[1], x[0])(x) for kind in (Classification, Landmarks)]


@cache
def _trial(*choice):
    """With fixed weights, and a method whose maps have no near ties for rounding to reorder."""
    folder = tempfile.TemporaryDirectory()
    network = _with_fixed_weights(small_classifier(3, 2, False, 2, [8, 16, 32], [2, 2, 2], True))
    save_file(network.state_dict(), Path(folder.name, "weights"))
    data = ["task.data.synthetic=20", "task.data.size=32", "task.chunk=[8,8]", "task.samples=64"]
    data += ["task.data.hard=false", "task.keep=0.5"]
    places = [f"out_dir={folder.name}", f"task.checkpoint={folder.name}/weights", "device=cpu"]
    job = Composer().job([*data, *places, "method=rise", *choice])
    trained = TrainedModel(job.task)
    return Trial(job, Explainer(trained, job.method, 0, "fp32"), trained.dataset.test[0], 0), folder


def _records(name):
    measure, trial = dict(versioned())[f"experiments.{name}"], _trial(*RECORDED_ON.get(name, ()))[0]
    found = [measure(trial, *arguments) for arguments in ARGUMENTS.get(name, [()])]
    for records in (records for tables in found for records in tables.values()):
        columns = {key: [one[key] for one in records] for key in records[0]}
        for key, column in columns.items():
            if key == "sketch":
                yield [int(digit, 16) for digit in "".join(column)]
            elif key not in ("seconds", "threads") and not isinstance(column[0], str):
                yield column


def _readers():
    """Generated files of each kind, through the readers and the cache."""
    composer = Composer()
    sizes = {"cats_dogs": ["task.data.size=64"], "mosmed": ["task.data.size=[32,32,16]"]}
    for task in ("gtzan", "cats_dogs", "mosmed", "cephadoadu"):
        data = ["task.data.synthetic=20", "++task.data.hard=false", *sizes.get(task, ())]
        source = composer.job([f"task={task}", *data]).task.data.build()
        with tempfile.TemporaryDirectory() as folder:
            yield source.load(Path(folder), Path(folder)).test[0].load()


def versioned():
    """Every class and function that declares a version, by the name under which it is stored."""
    root = Path(__file__).parents[3]
    for package in ("mupax", "baselines", "tasks", "experiments"):
        for path in sorted((root / package).rglob("*.py")):
            if "\n@version(" in path.read_text("utf-8"):
                name = ".".join(path.relative_to(root).with_suffix("").parts)
                for member in vars(importlib.import_module(name)).values():
                    if declared_version(member) and member.__module__ == name:
                        yield next(iter(identity(member))), member


@cache
def versions():
    return {name: declared_version(member) for name, member in versioned()} | {
        "readers": data_cache.VERSION
    }


OTHERS = {
    "readers": _readers,
    "mupax.FastForward": _fast_path,
    "tasks.Classification": lambda: _objective(Classification),
    "tasks.Landmarks": lambda: _objective(Landmarks),
    "experiments.train": _training,
    "tasks.linear_probe": _probe,
}

if __name__ == "__main__":
    frozen = json.loads(FROZEN.read_text()) if FROZEN.exists() else {}
    keys = {f"{name} {version}": name for name, version in versions().items()}
    lines = (f'"{key}": {json.dumps(frozen.get(key) or outputs_of(keys[key]))}' for key in keys)
    FROZEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
