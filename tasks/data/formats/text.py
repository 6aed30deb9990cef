"""The one place that decodes text files."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from tasks.data.errors import UnreadableFileError, reading, refuse_beyond_limit
from tasks.data.listing import folded, portable
from tasks.progress import notify

# What Excel and Notepad save in, the most widespread first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "mac_roman", "cp850", "cp866"),
)
# In a Latin script, no more than this share of the bytes lies beyond ASCII.
_ACCENTED_SHARE = 0.3


def read_text(path: Path, names: Collection[str] = (), encoding: str | None = None) -> str:
    """Unicode, or the code page that spells the `names` that it should hold. Lines end in \\n."""
    with reading(path, "text"):
        refuse_beyond_limit(path, path.stat().st_size, "bytes of text")
        content = path.read_bytes()
        text = content.decode(encoding or _encoding(path, content, names))
    # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise UnreadableFileError(path, "is not plain text; save it as UTF-8")
    return portable(re.sub(r"\r*\n|\r", "\n", text))


def _encoding(path: Path, content: bytes, names: Collection[str]) -> str:
    """No statistical detector is asked: they take short Western tables for Chinese or Greek."""
    unicode, texts = json.detect_encoding(content), {}
    try:
        content.decode(unicode)
        return unicode
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    for page in _CODE_PAGES if unicode == "utf-8" else ():
        with suppress(UnicodeDecodeError):
            texts[page] = content.decode(page)
    texts[unicode] = content.decode(unicode, errors="replace")
    wanted = {word for name in names for word in _words(name) if not word.isascii()}
    spelt = {encoding: len(wanted & _words(text)) for encoding, text in texts.items()}
    best = max(spelt, key=spelt.__getitem__)
    is_latin = sum(byte > 127 for byte in content) <= _ACCENTED_SHARE * len(content)
    if best == unicode or not (spelt[best] or is_latin):
        raise UnreadableFileError(path, f"line {line} is not UTF-8 or UTF-16; save it as UTF-8")
    notify(f"{path} is not UTF-8, and is read as {best}")
    return best


def _words(text: str) -> set[str]:
    return set(map(folded, re.split(r"""[,;|\t\r\n"'/\\]""", text)))
