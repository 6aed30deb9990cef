"""Made-up runs whose answers are known: sample `i` has label `i % classes` and its own group."""

import zlib
from dataclasses import replace

import numpy as np

from experiments.config.job import MethodInfo
from experiments.store.runs import Example, Run, TaskInfo
from experiments.studies.paper_results import RESULTS

METHODS = {
    "full": ("Whole input", "reference"),
    "mean_position": ("Mean position", "reference"),
    "mupax": ("MuPAX", "paper"),
    "lime": ("LIME", "paper"),
    "gradcam": ("Grad-CAM", "paper"),
    "shap": ("SHAP", "paper"),
    "ig": ("Integrated Gradients", "paper"),
    "rise": ("RISE", "rival"),
    "occlusion": ("Occlusion", "rival"),
    "kernel_shap": ("KernelSHAP", "rival"),
    "random": ("Random chunks", "control"),
    "centre": ("Centre", "control"),
    "brightest": ("Brightest", "control"),
}
ABLATION = [item for _, method, item in RESULTS.index if item.startswith(f"{method}_")]
SHAPES = {"image": (3, 32, 32), "audio": (1, 24, 40), "volume": (1, 16, 16, 8)}
PETS = TaskInfo(
    "cats_dogs", "classification", "Pets", "paper", "image", ["cat", "dog"], {}, "Tiny", False,
    "f", {"macro_f1": 0.912}, 600, 0.5,
)  # fmt: skip
MUSIC = replace(
    PETS,
    name="gtzan",
    dataset="Music",
    modality="audio",
    names=["blues", "jazz", "rock", "pop"],
    axes={"seconds": 3.0, "hertz": np.geomspace(40, 8000, 24).tolist()},
)
SCANS = replace(PETS, name="mosmed", dataset="Vessels", origin="stand-in", modality="volume")
SKULLS = replace(
    PETS,
    name="cephadoadu",
    kind="landmarks",
    dataset="Skulls",
    origin="stand-in",
    names=["Subspinale", "Porion", "Sella"],
    quality={"error": 3.5},
    keep=0.42,
)


def about(index):
    return {"sample": f"s{index:03}", "group": f"g{index:03}"}


def make_run(task, method, study, n, records, **fields):
    info = MethodInfo(method, *METHODS.get(method, (method, "own")))
    samples = [about(index)["sample"] for index in range(n)]
    return replace(Run(study, "", "laptop", task, info, {}, samples, records), **fields)


def outcomes(task, n, level, target="true", **columns):
    """A classifier errs on the first `level` samples; landmark `k` is off by `level * (k + 1)`.

    Errors alternate 10% above and below that. The wrong class is the next one.
    """
    records = []
    for index in range(n):
        shared = about(index) | {"target": target, "kept": 0.5, "unmasked_hit": target != "wrong"}
        if task.kind == "landmarks":
            for part in range(len(task.names)):
                error = level * (part + 1) * (1.1 if index % 2 else 0.9)
                place = {
                    "x": 8.0 + error,
                    "y": 6.0 + 2 * part,
                    "true_x": 8.0,
                    "true_y": 6.0 + 2 * part,
                    "aim_x": -8.0 if target == "wrong" else 8.0,
                    "aim_y": 6.0 + 2 * part,
                    "radius": 4.0,
                }
                near = {
                    "correct": error < 4,
                    "agrees": error < 4,
                    "hit": error < 4 and target != "wrong",
                }
                errors = {"part": part, "error": error, "error_original": 3 * error}
                records.append(shared | place | near | errors | columns)
            continue
        label, other = index % len(task.names), (index + 1) % len(task.names)
        prediction, aim = other if index < level else label, other if target == "wrong" else label
        classes = {
            "part": 0,
            "label": label,
            "aim": aim,
            "prediction": prediction,
            "unmasked": label,
        }
        right = {
            "correct": prediction == label,
            "agrees": prediction == label,
            "hit": prediction == aim,
        }
        records.append(shared | classes | right | columns)
    return records


def costs(n, seconds, targets=("true",)):
    passes = {"forward_passes": 500, "backward_passes": 0}
    return [
        about(index) | passes | {"target": target, "seconds": seconds * (1.1 if index % 2 else 0.9)}
        for index in range(n)
        for target in targets
    ]


def masked_run(task, method, level, n=20, study="paper", seconds=1.0, target="true", **fields):
    if method in ("full", "mean_position"):
        return make_run(
            task, method, study, n, {"masked": outcomes(task, n, level, kept=1.0)}, **fields
        )
    records = {"masked": outcomes(task, n, level, target), "cost": costs(n, seconds, [target])}
    return make_run(task, method, study, n, records, **fields)


def ablation_run(experiment, level, n=20, task=PETS):
    method, change = experiment.split("_", 1)
    settings = {"experiment.parameter": change, "experiment.value": "other"}
    return masked_run(task, method, level, n, "ablation", experiment=experiment, settings=settings)


def values(measure, numbers):
    return [about(index) | {"measure": measure, "value": v} for index, v in enumerate(numbers)]


def comparison_run(task, method, level, n=20, seconds=1.0, series="256 passes"):
    """The higher the `level`, the worse."""
    records = {
        "cost": costs(n, seconds),
        "kept": outcomes(task, n, level, mask="predicted target", keep=0.5),
        "values": values("overlap", np.linspace(0.8, 1, n) / (1 + level)),
        "curves": [],
    }
    shares = [0, 0.1, 0.5, 1]
    for index in range(n):
        rising = np.power(shares, 0.2 + 0.1 * level + 0.1 * (index % 2))
        for curve, line in (("insertion", rising), ("deletion", 1 - rising)):
            area = {"shares": shares, "values": line.tolist(), "area": np.trapezoid(line, shares)}
            records["curves"].append(about(index) | area | {"curve": curve, "fill": "zero"})
    return make_run(task, method, "comparison", n, records, series=series, finished="2026-01-01")


def convergence_run(task, slope=-0.5, against="exact limit"):
    repeat = [about(i) | {"same_seed": 0.0, "other_seed": 0.4 + i / 10} for i in range(3)]
    errors = [
        about(index)
        | {"against": against, "bias": 0.002, "bias_floor": 0.001, "spread": 0.1}
        | {"masks": masks, "error": (index + 1) * masks ** (slope + (index - 1) / 100)}
        for index in range(3)
        for masks in (100, 400, 1600)
    ]
    return make_run(task, "mupax", "convergence", 3, {"repeat": repeat, "convergence": errors})


def load_example(key):
    """The input depends on the sample, and the masks on the method too."""
    modality, parts, sample, method = key.split("/", 3)
    shape = SHAPES[modality]
    values = np.random.default_rng(zlib.crc32(sample.encode())).uniform(0.3, 1, shape)
    masks = np.random.default_rng(zlib.crc32(key.encode())).random((int(parts), *shape[1:])) < 0.5
    return Example(values.astype(np.float32), (masks | (method == "full")).astype(np.float32))


def with_examples(run, indices=(0, 1, 7)):
    parts = len(run.task.names) if run.task.kind == "landmarks" else 1
    samples = [run.samples[index] for index in indices]
    keys = {sample: f"{run.task.modality}/{parts}/{sample}/{run.method.name}" for sample in samples}
    return replace(run, examples=keys)


def every_study(task, methods, n=20):
    """All studies of one block. Each method is a little worse than the one before."""
    runs = [with_examples(masked_run(task, "full", 2, n)), convergence_run(task)]
    for level, method in enumerate(methods, 1):
        if METHODS.get(method, ("", "own"))[1] in ("paper", "own"):
            runs.append(with_examples(masked_run(task, method, level, n, seconds=level)))
        runs.append(comparison_run(task, method, level, n, series="own budgets"))
    runs.append(masked_run(task, "full", 2, n, "ablation"))
    runs += [ablation_run(name, index % 5, n, task) for index, name in enumerate(ABLATION)]
    for samples in (250, 500, 1000):
        for seed in (0, 1):
            settings = {"method.name": "mupax", "method.samples": samples, "seed": seed}
            level, fields = 1000 // samples + seed, {"settings": settings, "series": "budget"}
            runs.append(masked_run(task, "mupax", level, n, "sweep", samples / 1000, **fields))
    return runs
