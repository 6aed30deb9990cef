"""The settings of a training run: `task.train` in the config."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from tasks.augmentation import Augmentation
from tasks.ranges import Count, Whole


@dataclass(frozen=True, kw_only=True)
class Recipe(Augmentation):
    """How a model is trained, the augmentation included.

    Attributes:
        epochs: With 0, the model keeps the weights that it is built with.
        learning_rate: The peak. The rate rises over the first `warmup` of the steps, then falls
            to zero along a cosine.
        backbone_rate: The factor on that rate for the model's `backbone`.
        frozen: Modules, by name or glob pattern, whose weights and batch statistics stay fixed.
        balanced: Each epoch draws as many samples from every class as the smallest has.
        precision: "auto" is mixed on a GPU and float32 on a CPU; "bf16" is mixed on a CPU that
            has bfloat16 instructions too; "fp32" is never mixed.
    """

    seed: Whole = 0
    epochs: Whole = 10
    batch_size: Count = 32
    optimiser: Literal["adamw", "rmsprop"] = "adamw"
    learning_rate: Annotated[float, Field(gt=0, le=100)] = 1e-3
    backbone_rate: Annotated[float, Field(ge=0, le=100)] = 1.0
    warmup: Annotated[float, Field(ge=0, le=0.9)] = 0.1
    weight_decay: Annotated[float, Field(ge=0, le=100)] = 0.01
    frozen: tuple[str, ...] = ()
    balanced: bool = False
    precision: Literal["auto", "bf16", "fp32"] = "auto"

    def rate(self, progress: float) -> float:
        """The learning rate when that share of the steps is done."""
        if progress < self.warmup:
            return self.learning_rate * progress / self.warmup
        falling = (progress - self.warmup) / (1 - self.warmup)
        return self.learning_rate * (1 + math.cos(math.pi * falling)) / 2
