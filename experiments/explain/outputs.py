"""What `mupax explain` writes beside the arrays: a picture, a NIfTI map, a sound."""

import io
from collections.abc import Mapping
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import soundfile

from mupax.files import atomic_write
from mupax.plots.content import InputView, Map
from mupax.plots.figure import draw
from tasks.data import audio
from tasks.data.formats import volumes

DPI = 200


def write_outputs(
    view: InputView,
    maps: Mapping[str, Map],
    title: str,
    out_dir: Path,
    volume: Path | None = None,
    wave: np.ndarray | None = None,
) -> list[Path]:
    """Write one picture of all the maps, and a volume or a sound under each map's key.

    Args:
        volume: The file that the input was read from, if it is a volume.
        wave: The clip, if the input is its spectrogram.
    """
    written = [out_dir / "explanation.png"]
    figure = draw(view, [*maps.values()], title)
    try:
        with atomic_write(written[0]) as file:
            figure.savefig(file, format="png", dpi=DPI)
    finally:
        plt.close(figure)
    for stem, one in maps.items():
        if volume is not None:
            written.append(out_dir / f"{stem}.nii.gz")
            volumes.write_volume_like(one.values, volume, written[-1])
        if wave is not None and one.kept is not None:
            written.append(out_dir / f"{stem}.wav")
            _write_sound(audio.filter_clip(wave, one.kept), written[-1])
    return written


def _write_sound(sound: np.ndarray, path: Path) -> None:
    # In memory first, because soundfile swallows a file's errors and then fails an assertion.
    encoded = io.BytesIO()
    soundfile.write(encoded, sound, audio.RATE, subtype="FLOAT", format="WAV")
    with atomic_write(path) as file:
        file.write(encoded.getvalue())
