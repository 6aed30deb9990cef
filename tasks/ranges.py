"""The types that settings are declared with, and the check that holds them to those types."""

from dataclasses import fields
from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field, FiniteFloat, TypeAdapter, ValidationError

from mupax.errors import InputError


def _rising(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] >= window[1]:
        raise ValueError("should be [lowest, highest]")
    return window


Count = Annotated[int, Field(strict=True, ge=1)]
Whole = Annotated[int, Field(strict=True, ge=0)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
OpenShare = Annotated[float, Field(strict=True, gt=0, lt=1)]
Window = Annotated[tuple[FiniteFloat, FiniteFloat], AfterValidator(_rising)]


def check_fields(settings: Any, key: str) -> None:
    """Check a frozen dataclass that the config holds at `key`. Its lists become tuples."""
    for field in fields(settings):
        value = getattr(settings, field.name)
        # YAML reads a folder or class named 7 as a number.
        adapter = TypeAdapter(list[field.type], config=ConfigDict(coerce_numbers_to_str=True))  # type: ignore[name-defined]
        try:
            object.__setattr__(settings, field.name, adapter.validate_python([value])[0])
        except ValidationError as error:
            cause = error.errors()[0]["msg"].partition(" should ")[2] or "have more values"
            raise InputError(f"{key}.{field.name} must {cause}, got {value!r}") from None
