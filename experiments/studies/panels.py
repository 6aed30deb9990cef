"""Stored examples as flat pictures, with what the model made of each."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

from experiments.analysis.blocks import Block
from experiments.analysis.cells import Row
from experiments.store.runs import Run

# The paper's colours for the whole input, MuPAX and Grad-CAM. Other methods share a fourth.
TRUTH_COLOUR = "#ff0000"
_PREDICTION_COLOURS = {"full": "#00e000", "mupax": "#ffff00", "gradcam": "#00ffff"}
_OTHER_COLOUR = "#ff66ff"
# Much of a volume or spectrogram is black already, so black would not show its mask.
_MASKED = {"image": (0, 0, 0), "audio": (0.6, 0.6, 0.6), "volume": (0.13, 0.22, 0.42)}
MASK_COLOURS = {"image": "black", "audio": "grey", "volume": "blue"}
MASK_KEY = "The model sees zeros where an image is black, a spectrogram grey, or a volume blue."
COLOUR_KEY = (
    "The red cross is the true landmark. The prediction is green on the whole image, yellow under "
    "MuPAX's mask, cyan under Grad-CAM's, and pink under any other."
)


@dataclass(frozen=True)
class Panel:
    """One method's masked input as bytes `(height, width, 3)`, and its `masked` record."""

    run: Run
    pixels: np.ndarray
    record: Row

    @property
    def label(self) -> str:
        return "Original" if self.run.method.name == "full" else self.run.method.label

    @property
    def outcome(self) -> str:
        if self.run.task.kind == "landmarks":
            return f"{self.record['error']:.1f} px off"
        wrong = "" if self.record["correct"] else " (wrong)"
        return f"{self.run.task.names[self.record['prediction']]}{wrong}"

    @property
    def colour(self) -> str:
        return _PREDICTION_COLOURS.get(self.run.method.name, _OTHER_COLOUR)


def example_samples(block: Block) -> list[str]:
    """The samples that have pictures, in the order of the test split."""
    stored = {sample for run in block.runs for sample in run.examples if block.load_example}
    asked = dict.fromkeys(sample for run in block.runs for sample in run.samples)
    return [sample for sample in asked if sample in stored]


def panels(block: Block, sample: str, part: int = 0) -> list[Panel]:
    found = []
    for run in block.runs:
        records = run.table("masked", sample=sample, part=part)
        if block.load_example and sample in run.examples and len(records):
            example = block.load_example(run.examples[sample])
            mask = example.masks[part if len(example.masks) > 1 else 0]
            found.append((run, example.input, mask, records.iloc[0].to_dict()))
    kept = np.asarray(sum(values * mask for _, values, mask, _ in found))
    return [
        Panel(run, _flatten(values, mask, block.task.modality, kept), record)
        for run, values, mask, record in found
    ]


def _flatten(values: np.ndarray, mask: np.ndarray, modality: str, kept: np.ndarray) -> np.ndarray:
    """`kept` is the sum of all the panels' masked inputs."""
    if modality == "volume":
        # Most slices miss a small structure. Every method shows the same one.
        depth = int(np.argmax(kept.sum(axis=(0, 1, 2), dtype=np.float64)))
        values, mask = (np.rot90(array[..., depth], axes=(-2, -1)) for array in (values, mask))
    elif modality == "audio":
        values, mask = values[:, ::-1], mask[::-1]
    if len(values) == 3:
        colours = np.moveaxis(values, 0, -1)
    else:
        palette = colormaps["magma" if modality == "audio" else "gray"]
        colours = palette(values.mean(axis=0, dtype=np.float64))[..., :3]
    shown = colours * mask[..., None] + np.multiply(_MASKED[modality], 1 - mask[..., None])
    return np.asarray(np.clip(shown, 0, 1) * 255).round().astype(np.uint8)
