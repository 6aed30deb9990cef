"""The flags of `mupax explain` and `compare`. `mupax --help` imports this, so it stays light."""

import argparse
from collections.abc import Callable
from pathlib import Path

COMPARED_METHODS = "mupax_adaptive,rise,lime,occlusion,gradcam,ig"


def add_explain_options(explain: argparse.ArgumentParser) -> None:
    add = explain.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE|FOLDER",
        help="an image, sound, volume, DICOM folder, array, .txt or .csv; or a folder of them",
    )
    add("--out", type=Path, default=Path(), metavar="DIR", help="where to write (default: here)")

    add = explain.add_argument_group("the model").add_argument
    _add_model_options(add)
    add(
        "--target",
        help="a class's label or an output's index, a landmark, or some text that the model "
        "writes (default: its own answer)",
    )

    add = explain.add_argument_group("the method").add_argument
    add("--method", default="mupax", help="one or more, as in mupax,gradcam,lime (default: mupax)")
    add("--samples", type=int, metavar="N", help="the budget of each method that has one")
    add("--fill", type=fill, help="what MuPAX puts in a masked chunk: blur, mean or a number")
    add(
        "--paper",
        action="store_true",
        help="the paper's estimator, with a zero fill and 2,000 masks",
    )

    add = explain.add_argument_group("reading the file").add_argument
    _add_reading_options(add)
    add("--row", type=int, default=0, metavar="N", help="which row of a table (default: 0)")
    add("--encoding", metavar="NAME", help="of a text or table that is not Unicode, as in cp1250")
    add("--key", metavar="NAME", help="which array of an .npz file")
    add(
        "--channel-axis",
        type=axis,
        default="auto",
        metavar="N",
        help="an array's colour axis, which is never cut, or 'none' (default: found out)",
    )


def add_compare_options(compare: argparse.ArgumentParser) -> None:
    add = compare.add_argument
    add("file", type=Path, metavar="FOLDER", help="of images, volumes or sounds, without labels")
    add(
        "--method",
        default=COMPARED_METHODS,
        help="the controls are always added (default: %(default)s)",
    )
    add("--outlines", type=Path, metavar="DIR", help="the true regions, named as the files")
    add(
        "--out",
        type=Path,
        default=Path("outputs/compare"),
        metavar="DIR",
        help="where to write, and to resume from (default: %(default)s)",
    )
    _add_model_options(compare.add_argument_group("the model").add_argument)
    _add_reading_options(compare.add_argument_group("reading the files").add_argument)
    # Files are prepared as by `mupax explain` without these flags.
    compare.set_defaults(
        target=None, fill=None, row=0, encoding=None, key=None, channel_axis="auto"
    )


def _add_model_options(add: Callable[..., object]) -> None:
    add(
        "--model",
        help="a timm name, hf:ORG/NAME or hf:FOLDER, a task, a torch.export .pt2 file, or "
        "package.module:factory (default for images: an ImageNet ResNet-18)",
    )
    add(
        "--weights", type=Path, help="for a timm model: a .safetensors file (default: from the hub)"
    )
    add(
        "--loss",
        metavar="NAME",
        help="explain a loss in place of the output: cross_entropy, log_loss, "
        "binary_cross_entropy, mse, mae or dice",
    )
    add("--output", type=key, metavar="KEY", help="which of several outputs, by name or index")


def _add_reading_options(add: Callable[..., object]) -> None:
    add("--size", type=sizes, help="squeeze a whole image or volume, as in 224 or 128x128x64")
    add("--window", type=float, nargs=2, metavar=("LOW", "HIGH"), help="values that become 0 and 1")
    add(
        "--clip",
        type=int,
        default=0,
        metavar="N",
        help="which 3 s of a sound, or 30 s for hf: (default: 0)",
    )


def sizes(text: str) -> list[int]:
    return [int(size) for size in text.lower().split("x")]


def key(text: str) -> str | int:
    return int(text) if text.removeprefix("-").isdecimal() else text


def fill(text: str) -> str | float:
    return text if text in ("blur", "mean") else float(text)


def axis(text: str) -> str | int | None:
    return None if text.lower() == "none" else text if text == "auto" else int(text)
