"""The one place where a user's file becomes text."""

import codecs
import re
from pathlib import Path

from overground_solver import InputError

MAX_BYTES = 1_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {
    "\ufeff": "",
    "\u200b": "",
    "\x1a": "",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "\u2212": "-",
}


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError("the file is over the limit of 1 GB")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(
            "no such file; check the name (paths in a study start from the study's folder)"
        ) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})") from None


def as_unicode(raw: bytes) -> str | None:
    """The text if it is UTF-8, UTF-16 or UTF-32, or None for a code page, which no file declares."""
    head = raw[:2000]
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def decode(raw: bytes) -> str:
    """A code page is read as Windows-1252, which leaves all numbers and keywords right."""
    if (text := as_unicode(raw)) is None:
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\0")
    if "\0" in text or raw.startswith(b"PK\3\4"):
        raise InputError("this is not a text file; save or export it as plain text")
    if not text.isascii() or "\x1a" in text:
        text = text.translate(str.maketrans(_PLAIN))
    return re.sub("\r+\n|\r", "\n", text)


def read_text(path: Path) -> str:
    text = decode(read_bytes(path))
    if not text.strip():
        raise InputError("the file is empty")
    return text
