"""Draw the README's picture: `python -m docs.picture`. It needs espeak-ng and Transformers."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import skimage.data
import soundfile
import soxr
import timm
from matplotlib.figure import Figure
from PIL import Image
from transformers import AutoModelForSpeechSeq2Seq, AutoProcessor

import mupax
from experiments.config.compose import Composer
from experiments.evaluation.trained_model import trained_model

SENTENCE, WORD = "The train to London leaves at noon.", "London"
RATE = 16_000


class Panel(NamedTuple):
    title: str
    shown: np.ndarray
    heatmap: np.ndarray


def photo() -> Panel:
    model = timm.create_model("resnet18.a1_in1k", pretrained=True)
    config = timm.data.resolve_model_data_config(model)
    x = timm.data.create_transform(**config)(Image.fromarray(skimage.data.coffee()))
    e = mupax.explain(model, x)
    label = timm.data.ImageNetInfo().index_to_description(e.target)
    shown = x.permute(1, 2, 0).numpy() * config["std"] + config["mean"]
    return Panel(f'A photo: why "{label}"?\nResNet-18', shown.clip(0, 1), e.heatmap)


def sound(folder: Path) -> Panel:
    subprocess.run(["espeak-ng", "-s", "140", "-w", folder / "speech.wav", SENTENCE], check=True)
    wave, rate = soundfile.read(folder / "speech.wav")
    name = "openai/whisper-tiny"
    model = AutoModelForSpeechSeq2Seq.from_pretrained(name, use_kernels=False)
    process = AutoProcessor.from_pretrained(name)
    x = process(soxr.resample(wave, rate, RATE), sampling_rate=RATE, return_tensors="pt")
    e = mupax.explain(model, x, target=WORD)
    spoken = np.s_[::-1, : e.heatmap.shape[1]]  # The map leaves out the padding.
    title = f'Synthetic speech: why "{WORD}"?\nWhisper-tiny, on "{SENTENCE}"'
    return Panel(title, x["input_features"][0].numpy()[spoken], e.heatmap[spoken])


def volume(folder: Path) -> Panel:
    job = Composer().job(["task=mosmed", "task.data.size=[40,40,20]", f"out_dir={folder}"])
    trained = trained_model(job.task)
    x = trained.batch(trained.dataset.test[:1])[0]
    e = mupax.explain(trained.network, x, loss="cross_entropy")
    peak = np.s_[..., e.heatmap.max(axis=(0, 1)).argmax()]
    title = f'A synthetic volume: why "{trained.dataset.names[e.target]}"?\nA 3D CNN; one slice'
    return Panel(title, x[0].numpy()[peak], e.heatmap[peak])


def draw(panels: list[Panel]) -> Figure:
    figure = Figure(figsize=(10, 5.6), dpi=100, layout="constrained")
    grid = figure.subplots(2, 3, width_ratios=(1, 1.6, 1))
    for (plain, mapped), (title, shown, heatmap) in zip(grid.T, panels, strict=True):
        strength = (heatmap / heatmap.max()).clip(0, 1)
        plain.imshow(shown, "gray", aspect="auto")
        mapped.imshow(shown.mean(axis=2) if shown.ndim == 3 else shown, "gray", aspect="auto")
        mapped.imshow(strength, "inferno", vmin=0, alpha=0.7, aspect="auto")
        plain.set_title(title, size=10.5)
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[])
    grid[0, 0].set_ylabel("Input")
    grid[1, 0].set_ylabel("Map: brighter matters more")
    return figure


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        figure = draw([photo(), sound(Path(name)), volume(Path(name))])
    figure.savefig(Path(__file__).with_name("maps.jpg"))
