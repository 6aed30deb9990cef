"""The result of explaining one input for one target."""

import json
import zipfile
import zlib
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mupax.errors import InputError
from mupax.files import atomic_write
from mupax.grid import ChunkGrid, Grid, RegionGrid
from mupax.models.layout import guessed_channel_axis, kind_of
from mupax.plots.content import InputView, Map, laid_out, standing_out
from mupax.ranking import best, ranks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 3
_ARRAYS = ("input", "scores", "stderr", "retention", "goodness", "losses", "target", "regions")


@dataclass(frozen=True, eq=False)
class Explanation:
    """What MuPAX found. All arrays are NumPy.

    Attributes:
        input: The input X.
        chunk: The chunk's size along each trailing axis; empty if there are `regions`.
        scores: One for each chunk, shaped like the grid; higher speaks more for the target. Under
            the adaptive estimator they are signed, and those of named parts are effects in the
            units of the `quantity`. Under the others they are chi without the factor X.
        stderr: The standard error of `scores`: how much they would differ under another seed.
        losses: The loss of every mask. Where the `quantity` is no loss, it is minus that.
        target: The target that was explained, if it is a number or an array.
        estimator: "adaptive", "paper" or "regression".
        quantity: What was explained: the "output", its "log-odds", a "log-likelihood" or a "loss".
        has_named_parts: Whether the chunks are words, columns, regions or a small array's values.
        fills: What masked positions held: such as "blur", "mean", "zero" or a token.
        regions: In place of a grid, each position's index into `scores`, or -1 if it was never
            masked. It broadcasts to the input.
        names: One for each score, such as a word or a column's name.
        values: The cells of a table's row, as text. In `input`, one that is no number counts as 1.
        kind: "image", "volume", "audio", "signal", "table", "text" or "array".
        channel_axis: The input's axis of colours or channels.
        unmasked_loss: The loss of the whole input, if the model was called on it.
        target_name: The target's label or text, if the model knows it.
        neutral: The score of a chunk that has no effect; None under `sampler="fraction"`.
        doubts: Sentences that say why the map should not be trusted.

    The adaptive estimator rejects no mask, and leaves these None:
        retention: The share of accepted masks that keep each chunk.
        goodness: The mean of 1 / (loss + 1) over those masks; 0 where there are none.
        threshold: W, the highest loss that is accepted.
        accepted: The number of accepted masks.
        converged: Whether `tolerance` was reached, if one was asked for.
    """

    input: np.ndarray = field(repr=False)
    chunk: tuple[int, ...]
    scores: np.ndarray = field(repr=False)
    stderr: np.ndarray = field(repr=False)
    retention: np.ndarray | None = field(repr=False)
    goodness: np.ndarray | None = field(repr=False)
    threshold: float | None
    accepted: int | None
    losses: np.ndarray = field(repr=False)
    target: Any
    seed: int
    estimator: str
    converged: bool | None = None
    regions: np.ndarray | None = field(default=None, repr=False)
    names: tuple[str, ...] | None = field(default=None, repr=False)
    values: tuple[str, ...] | None = field(default=None, repr=False)
    kind: str = "array"
    channel_axis: int | None = None
    unmasked_loss: float | None = None
    target_name: str | None = None
    neutral: float | None = None
    doubts: tuple[str, ...] = ()
    quantity: str = "loss"
    has_named_parts: bool = False
    fills: tuple[str, ...] = ()

    @property
    def grid(self) -> Grid:
        if self.regions is not None:
            return RegionGrid(self.input.shape, self.regions)
        return ChunkGrid(self.input.shape, self.chunk)

    @property
    def saliency(self) -> np.ndarray:
        """The input times the scores: the paper's chi. It looks much like the input."""
        dtype = np.result_type(self.input.dtype, np.float32)
        return self.input * self.grid.expand(self.scores.astype(dtype))

    @property
    def heatmap(self) -> np.ndarray:
        """The scores at the input's resolution, without its channel axis.

        It is linear between the centres of a grid's chunks. Regions, words and columns stay flat.
        """
        spread = self.grid.expand if self.kind in ("table", "text") else self.grid.interpolate
        values, shape = spread(self.scores.astype(np.float32)), list(self.input.shape)
        values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
        if self.channel_axis is not None:
            values = values.mean(axis=self.channel_axis)
            del shape[self.channel_axis]
        return np.broadcast_to(values, shape).copy()

    def mask(self, keep: float = 0.5) -> np.ndarray:
        """Booleans shaped like the input, True in the best `keep` of the chunks by score."""
        kept = best(ranks(self.scores, self.seed), keep)
        return np.broadcast_to(self.grid.expand(kept), self.input.shape).copy()

    def plot(self, keep: float | None = None, title: str | None = None, **known: Any) -> "Figure":
        """Draw the map as suits the `kind` of input, and mark what stands out from the noise.

        With `keep`, that share of the chunks is marked instead. `known` holds fields of
        `mupax.plots.content.InputView`, such as `orientation="RAS"`.
        """
        from mupax.plots.figure import draw  # Keeps matplotlib out of `import mupax`.

        view, drawn = self.content(keep, **known)
        name = self.target_name or ""
        return draw(
            view, [drawn], f"class {name}" if name.isdigit() and title is None else title or name
        )

    def content(self, keep: float | None = None, **known: Any) -> tuple[InputView, Map]:
        """What `plot` draws."""
        neutral = float(np.median(self.scores)) if self.neutral is None else self.neutral
        if keep is not None:
            kept = best(ranks(self.scores, self.seed), keep)
        else:
            is_listed = self.kind in ("table", "text") or self.has_named_parts
            effects = np.abs(self.scores - neutral) if is_listed else self.scores - neutral
            kept = standing_out(effects, self.stderr) & (not self.doubts)
        is_effect = self.estimator == "adaptive" and self.has_named_parts
        effect = "fall in the loss" if self.quantity == "loss" else f"effect on the {self.quantity}"
        by_chunk = Map(
            self.scores,
            "MuPAX",
            self.stderr,
            kept,
            keep,
            doubts=self.doubts,
            scale=effect if is_effect else "score",
            neutral=self.neutral,
        )
        facts = {"kind": self.kind, "names": self.names, "cells": self.values}
        return laid_out(self.input, self.channel_axis, self.grid, by_chunk, facts, known)

    def save(self, path: str | PathLike[str]) -> None:
        """Write an `.npz` file that NumPy alone can read."""
        held = {one.name: getattr(self, one.name) for one in fields(self)}
        arrays = {name: held[name] for name in _ARRAYS if held[name] is not None}
        facts = {name: held[name] for name in held if name not in _ARRAYS}
        with atomic_write(Path(path)) as file:
            text = json.dumps({"format": FORMAT_VERSION} | facts)
            np.savez_compressed(file, facts=text, saliency=self.saliency, **arrays)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Explanation":
        """Read what `save` wrote. Nothing is unpickled."""
        try:
            with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
                if "facts" not in stored and "saliency" in stored:
                    problem = "holds another method's map; read its `saliency` with numpy.load"
                elif (facts := json.loads(str(stored["facts"])))["format"] > FORMAT_VERSION:
                    problem = (
                        f"has format {facts['format']}, and this version of MuPAX reads up to "
                        f"{FORMAT_VERSION}; upgrade it"
                    )
                else:
                    return cls(**_fields(stored, facts))
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{path}: not a whole MuPAX explanation ({error})") from error
        raise InputError(f"{path}: {problem}")


def _fields(stored: Any, facts: dict[str, Any]) -> dict[str, Any]:
    """Those that an older format lacks keep their defaults."""
    version = facts.pop("format")
    found: dict[str, Any]
    found = {name: tuple(one) if isinstance(one, list) else one for name, one in facts.items()}
    found |= {name: stored.get(name) for name in _ARRAYS}
    found |= {name: stored[name] for name in ("input", "scores", "stderr", "losses")}
    if found["target"] is not None and found["target"].ndim == 0:
        found["target"] = found["target"].item()
    if version == 1:
        axis = guessed_channel_axis(found["input"].shape)
        found |= {"channel_axis": axis, "kind": kind_of(found["input"].shape, axis)}
    return found
