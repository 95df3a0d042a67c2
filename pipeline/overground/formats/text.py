"""The one place where a user's file becomes text."""

import codecs
import re
from pathlib import Path

from overground_solver import InputError

MAX_BYTES = 1_000_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP_SIGNATURE = b"PK\3\4"  # as in a spreadsheet's own file
_DOS_END_OF_FILE = "\x1a"
_PLAIN_CHARACTERS = str.maketrans(
    {
        "\N{ZERO WIDTH NO-BREAK SPACE}": "",  # the byte-order mark
        "\N{ZERO WIDTH SPACE}": "",
        _DOS_END_OF_FILE: "",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{THIN SPACE}": " ",
        "\N{MINUS SIGN}": "-",
    }
    # East Asian keyboards type wide digits, signs and points.
    | dict(zip("０１２３４５６７８９＋－．", "0123456789+-.", strict=True))
)


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes, or say why it cannot be read."""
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


def _unicode_encoding(raw: bytes) -> str:
    """Return the encoding that these bytes have if they are Unicode at all."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of digits and Latin letters is zero.
    head = raw[:2000]
    if head.count(0) <= len(head) / 3:
        return "utf-8"
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def as_unicode(raw: bytes) -> str | None:
    """Return the text if it is UTF-8, UTF-16 or UTF-32, or None if it is in a code page."""
    try:
        return raw.decode(_unicode_encoding(raw))
    except UnicodeDecodeError:
        return None


def decode(raw: bytes) -> str:
    """Return the text with plain spaces and minus signs, and with lines that end in a line feed.

    No file declares its code page. Windows-1252 is assumed, which leaves all numbers and keywords
    right.
    """
    text = as_unicode(raw)
    if text is None:
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\0")
    if "\0" in text or raw.startswith(_ZIP_SIGNATURE):
        raise InputError("this is not a text file; save or export it as plain text")
    if not text.isascii() or _DOS_END_OF_FILE in text:
        text = text.translate(_PLAIN_CHARACTERS)
    return re.sub("\r+\n|\r", "\n", text)


def read_text(path: Path) -> str:
    """Return a file's text as `decode` leaves it. An empty file is refused."""
    text = decode(read_bytes(path))
    if not text.strip():
        raise InputError("the file is empty")
    return text
