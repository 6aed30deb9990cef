"""The command line's `key=value` words, quoted so that Hydra reads them as they were meant."""

import re
from collections.abc import Sequence
from pathlib import Path

from mupax.errors import InputError

OPTIONAL_GROUPS = ("model", "experiment", "launcher")
GROUPS = ("task", "method", "profile", *OPTIONAL_GROUPS)
PATH_KEYS = ("data_dir", "out_dir", "cache_dir", "task.checkpoint", "task.model.weights")
LOG_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
TEXT_KEYS = (
    *PATH_KEYS,
    *("task.name", "task.data.name", "task.data.folder", "task.data.masks", "task.model.name"),
    *("method.label", "sweep.name"),
)
# As in a YAML file. Hydra would keep "no" as text, which Python takes for true.
FLAGS = dict.fromkeys(["true", "yes", "on"], "true") | dict.fromkeys(
    ["false", "no", "off"], "false"
)
# A path may refer to one of our keys or call a resolver. Any other `${` in it is text.
_KEY = r"\w+_dir|seed|limit|target|precision|shard|study|(?:task|method|profile|fair|sweep)\.[\w.]+"
_NO_REFERENCE = rf"(?!(?:{_KEY}|experiment\.\w+|(?:oc\.\w+|now|hydra)[:.][^}}]+)}})"


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def chooses_a_file(override: str) -> bool:
    return key_of(override) in GROUPS or "/" in key_of(override)


def value_of(key: str, overrides: Sequence[str]) -> str | None:
    values = [word.partition("=")[2] for word in overrides if key_of(word) == key]
    return values[-1] if values else None


def for_hydra(overrides: Sequence[str], sweep: bool = False) -> list[str]:
    """In a `sweep`, commas part the values of every key but a path."""
    unset = {f"{group}=null" for group in OPTIONAL_GROUPS}
    return [_quoted(word, sweep) for word in overrides if word not in unset]


def as_text(value: str, references: bool = False) -> str:
    """A value that Hydra reads as this very text."""
    if re.fullmatch(r"(?i)(?!(null|true|false|inf|nan)$)[a-z/][\w./-]*", value, re.ASCII):
        return value
    value = re.sub(r"(\\*)\${" + _NO_REFERENCE * references, r"\1\1\\${", value)
    return "'" + re.sub(r"(\\*)('|$)", lambda end: end[1] * 2 + (end[2] and "\\'"), value) + "'"


def _quoted(override: str, sweep: bool) -> str:
    key, equals, value = override.partition("=")
    name = key_of(override)
    if not equals and not key.startswith("~"):
        raise InputError(f"expected key=value, got {override!r}")
    if name in GROUPS:
        key = key.lstrip("+")  # Our groups all have a place in the defaults list already.
    if not equals or value[:1] in "'\"" or (value == "null" and name not in GROUPS):
        return f"{key}{equals}{value}"
    if name in GROUPS and not sweep and "," in value:
        return f"{key}={value}"
    if name in (*PATH_KEYS, *LOG_KEYS) or (name in TEXT_KEYS and not sweep):
        return f"{key}={as_text(value, references=not Path(value).is_dir())}"
    if name in (*TEXT_KEYS, *GROUPS) and not re.fullmatch(r"(choice|glob)\(.*\)", value):
        return f"{key}={','.join(as_text(part, references=True) for part in value.split(','))}"
    if all(part in FLAGS for part in value.lower().split(",")):
        return f"{key}={','.join(FLAGS[part] for part in value.lower().split(','))}"
    # Hydra's grammar takes other letters than ASCII only in quotes.
    accented = r"""'[^']*'|"[^"]*"|([^\[\]{}(),:]*[^\x00-\x7f][^\[\]{}(),:]*)"""
    return f"{key}=" + re.sub(accented, lambda m: as_text(m[1].strip()) if m[1] else m[0], value)
