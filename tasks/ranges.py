"""The types that settings are declared with, and the check that holds them to those types."""

import re
from dataclasses import fields
from types import GenericAlias
from typing import Annotated, Any, get_type_hints

from pydantic import AfterValidator, ConfigDict, Field, FiniteFloat, TypeAdapter, ValidationError

from mupax.errors import InputError

# YAML reads a folder or class named 7 as a number.
_CONFIG = ConfigDict(coerce_numbers_to_str=True, arbitrary_types_allowed=True)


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
    kinds = get_type_hints(type(settings), include_extras=True)
    for name in (field.name for field in fields(settings)):
        value = getattr(settings, name)
        # Within a list, since pydantic takes no config for a dataclass at the top.
        listed: Any = GenericAlias(list, kinds[name])
        adapter = TypeAdapter(listed, config=_CONFIG)
        try:
            object.__setattr__(settings, name, adapter.validate_python([value])[0])
        except ValidationError as error:
            cause = error.errors()[0]["msg"].partition(" should ")[2] or "have more values"
            cause = re.sub(r", unable.*| after validation.*", "", cause).replace("tuple", "list")
            raise InputError(f"{key}.{name} must {cause}, got {value!r}") from None
