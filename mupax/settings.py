"""The settings of an explanation, checked once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from mupax.checks import (
    check_budget,
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_share,
    checked_chunk,
)
from mupax.errors import InputError
from mupax.grid import Chunk
from mupax.losses import Loss, resolve_loss

ESTIMATORS = ("adaptive", "paper", "regression")
SAMPLERS = ("stratified", "iid", "antithetic", "fraction")
FILLS = ("blur", "mean")
KINDS = ("image", "volume", "audio", "signal", "table", "text", "array")
PRECISION_NAMES = {"fp32": "fp32", "float32": "fp32", "bf16": "bf16", "bfloat16": "bf16"}
PILOT = "pilot"

ADAPTIVE_PASSES = 256
PAPER_MASKS, PAPER_QUANTILE, PAPER_KEEP_PROBABILITY = 2000, 0.2, 0.5
# These mean nothing to the adaptive estimator, so giving one asks for the paper's.
PAPER_SETTINGS = ("chunk", "threshold", "accept", "tolerance", "sampler", "keep_probability")

Selector = str | int | Callable[[Any], Any] | None


@dataclass(frozen=True)
class Settings:
    """Every keyword of `mupax.explain`, which documents them. `None` means not given."""

    loss: str | Loss | None = None
    chunk: Chunk | str | None = None
    samples: int | None = None
    quantile: float | None = None
    threshold: float | str | None = None
    fill: Any = None
    seed: int = 0
    batch_size: int | None = None
    precision: str = "fp32"
    estimator: str | None = None
    accept: int | None = None
    pilot: int = 200
    sampler: str | None = None
    keep_probability: float | None = None
    tolerance: float | None = None
    compile: bool = False
    regions: Any = None
    names: Any = None
    kind: str | None = None
    channel_axis: int | str | None = "auto"
    output: Selector = None
    args: tuple[Any, ...] = ()
    kwargs: Mapping[str, Any] | None = None
    tokenizer: Any = None
    progress: bool | None = None

    def chosen_estimator(self, has_named_parts: bool = False) -> str:
        """Words, columns, regions and small arrays have named parts. All else has positions."""
        asks_for_paper = self._paper_settings or (self.quantile is not None and not has_named_parts)
        return self.estimator or ("paper" if asks_for_paper else "adaptive")

    @property
    def most_draws(self) -> int:
        return self.samples or PAPER_MASKS

    @property
    def accepted_share(self) -> float:
        return PAPER_QUANTILE if self.quantile is None else self.quantile

    @property
    def kept_share(self) -> float:
        return PAPER_KEEP_PROBABILITY if self.keep_probability is None else self.keep_probability

    @property
    def may_stop_early(self) -> bool:
        """If so, `samples` is only a cap."""
        return self.accept is not None or self.tolerance is not None

    @property
    def given_threshold(self) -> float | None:
        """W, unless it is to be found as a quantile."""
        return None if isinstance(self.threshold, str) else self.threshold

    @property
    def has_pilot(self) -> bool:
        """If so, W is fixed beforehand, on masks of its own."""
        return self.threshold == PILOT or (self.accept is not None and self.threshold is None)

    @property
    def chosen_sampler(self) -> str:
        pairs_help = self.estimator == "regression" and self.kept_share == 0.5
        return self.sampler or ("antithetic" if pairs_help else "stratified")

    @property
    def _paper_settings(self) -> list[str]:
        return [name for name in PAPER_SETTINGS if getattr(self, name) is not None]

    def __post_init__(self) -> None:
        resolve_loss(self.loss)
        check_count("seed", self.seed, least=0)
        check_choice("precision", self.precision, PRECISION_NAMES)
        check_flag("compile", self.compile)
        if self.samples is not None:
            check_count("samples", self.samples)
            check_budget(1 if self.may_stop_early else self.samples)
        if self.batch_size is not None:
            check_count("batch_size", self.batch_size)
        if self.estimator is not None:
            check_choice("estimator", self.estimator, ESTIMATORS)
        if self.estimator == "adaptive" and self._paper_settings:
            raise InputError(f"estimator=adaptive takes no {self._paper_settings[0]}; leave it out")
        self._check_input_and_model()
        self._check_rejection()

    def _check_rejection(self) -> None:
        check_count("pilot", self.pilot)
        check_budget(self.pilot, name="pilot")
        check_choice("sampler", self.chosen_sampler, SAMPLERS)
        check_share("quantile", self.accepted_share)
        check_number("quantile", self.accepted_share, above=0)
        check_number("keep_probability", self.kept_share, above=0, below=1)
        if (self.estimator, self.sampler) == ("regression", "fraction"):
            raise InputError("estimator=regression needs independent chunks, not sampler=fraction")
        if self.sampler == "antithetic" and self.kept_share != 0.5:
            raise InputError("sampler=antithetic needs keep_probability=0.5")
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, above=0)
            if self.accept is not None:
                raise InputError("accept and tolerance both say when to stop; give one of them")
        limit = self.threshold
        is_named = isinstance(limit, str) and limit == PILOT
        if not (limit is None or is_named or (isinstance(limit, Real) and limit >= 0)):
            raise InputError(f"threshold must be a non-negative loss or {PILOT!r}, got {limit!r}")
        if self.accept is not None:
            check_count("accept", self.accept)
            check_budget(self.accept, name="accept")
            if self.accept > self.most_draws:
                raise InputError(
                    f"accept={self.accept} cannot be reached within samples={self.most_draws} "
                    "draws; raise samples, which caps them"
                )

    def _check_input_and_model(self) -> None:
        if isinstance(self.chunk, str):
            check_choice("a chunk given by name", self.chunk, ("auto",))
        elif self.chunk is not None:
            checked_chunk(self.chunk)
        if isinstance(self.fill, str):
            check_choice("a fill given by name", self.fill, FILLS)
        if self.kind is not None:
            check_choice("kind", self.kind, KINDS)
        if self.progress is not None:
            check_flag("progress", self.progress)
        axis, output = self.channel_axis, self.output
        if not isinstance(axis, Integral) and axis not in ("auto", None):
            raise InputError(f"channel_axis must be an axis, None or 'auto', got {axis!r}")
        if not (output is None or callable(output) or isinstance(output, str | Integral)):
            raise InputError(f"output must be a key, an index or a function, got {output!r}")
        if not isinstance(self.args, tuple | list):
            raise InputError(f"args must be a tuple, got a {type(self.args).__name__}")
        if not isinstance(self.kwargs, Mapping | None):
            raise InputError(f"kwargs must be a dict, got a {type(self.kwargs).__name__}")
