"""The one place that decodes text files: annotations, indexes and split lists."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from tasks.data.errors import UnreadableFileError, reading, refuse_beyond_limit
from tasks.data.pipeline.listing import folded, portable
from tasks.progress import notify

# What Excel and Notepad save in, by region. Nothing in a file says which it is.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "mac_roman", "cp850", "cp866"),
)
# In a Latin script, no more than this share of the bytes lies beyond ASCII.
ACCENTED_SHARE = 0.3
_SEPARATORS = re.compile(r"""[,;|\t\r\n"'/\\]""")


def read_text(path: Path, names: Collection[str] | None = None, encoding: str | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Lines end in a line feed.

    A table or list may also be in a code page. For that, give the `names` that it can be expected
    to hold, or none if only its digits and ASCII letters count. Free text that is nearly all ASCII
    is read as Western European; any other needs its `encoding`.
    """
    with reading(path, "text"):
        refuse_beyond_limit(path, path.stat().st_size, "bytes of text")
        content = path.read_bytes()
        content = content.decode(encoding).encode() if encoding else content
    encoding = _unicode_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        is_latin = sum(byte > 127 for byte in content) <= ACCENTED_SHARE * len(content)
        may_guess = encoding == "utf-8" and (names is not None or is_latin)
        page = _code_page(content, names or ()) if may_guess else None
        if page is None:
            line = content.count(b"\n", 0, error.start) + 1
            reason = f"line {line} is not UTF-8 or UTF-16; save the file as UTF-8"
            raise UnreadableFileError(path, reason) from error
        if names or names is None:
            notify(f"{path} is not UTF-8, and is read as {page}")
        text = content.decode(page)
    # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return portable(re.sub(r"\r*\n|\r", "\n", text))


def read_json(path: Path) -> Any:
    """For files in which only digits and ASCII letters count."""
    with reading(path, "JSON"):
        return json.loads(read_text(path, ()))


def _unicode_encoding(content: bytes) -> str:
    encoding = json.detect_encoding(content)
    # That looks at the first character alone, which in a title need not be ASCII.
    if encoding == "utf-8" and content.rstrip(b"\0").count(0) > len(content) / 8:
        return "utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"
    return encoding


def _code_page(content: bytes, names: Collection[str]) -> str | None:
    """The most widespread of those that spell most of the names. None for damaged UTF-8."""
    wanted = {part for name in names for part in _parts(name) if not part.isascii()}
    texts: dict[str | None, str] = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            texts[page] = content.decode(page)
    texts[None] = content.decode(errors="replace")
    return max(texts, key=lambda page: len(wanted & _parts(texts[page])))


def _parts(text: str) -> set[str]:
    return set(map(folded, _SEPARATORS.split(text)))
