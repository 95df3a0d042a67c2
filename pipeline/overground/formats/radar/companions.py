"""The text files beside a radar file: how they are found, and headers of keys and values."""

import re
from dataclasses import dataclass
from pathlib import Path

from overground.formats.text import read_text
from overground.messages import about
from overground_solver import InputError

_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*[A-Za-z]*")


def companion(path: Path, ending: str) -> Path | None:
    """Return the file of the same name with this ending, in any letter case, if there is one."""
    for spelling in (ending.upper(), ending.lower()):
        if path.with_suffix(spelling).is_file():
            return path.with_suffix(spelling)
    wanted = (path.stem + ending).lower()
    return next(
        (file for file in path.parent.iterdir() if file.name.lower() == wanted and file.is_file()),
        None,
    )


@dataclass(frozen=True)
class TextHeader:
    """The lines of a companion file, by their keys in capitals."""

    name: str
    entries: dict[str, list[str]]  # every value that a key was given

    def text(self, key: str) -> str:
        """Return the key's value, or "" if it has none."""
        values = set(self.entries.get(key, [""]))
        if len(values) > 1:
            raise InputError(f"{self.name} gives {key} twice, with different values; keep one")
        return values.pop()

    def optional(self, key: str) -> float | None:
        """Return the key's number, which may have a decimal comma, or None if it has none."""
        if not (text := self.text(key)):
            return None
        if not (number := _NUMBER.fullmatch(text)):
            raise InputError(f"{self.name} gives {key} as {text[:40]!r}, which is not a number")
        return float(number[1].replace(",", "."))

    def number(self, key: str) -> float:
        if (value := self.optional(key)) is None:
            raise InputError(f"{self.name} does not give {key}; copy it from the instrument again")
        return value

    def facts(self, **keys: str) -> dict[str, str | int | float]:
        """Return the text of those keys that have any, under the names given here."""
        first = {name: self.entries.get(key, [""])[0] for name, key in keys.items()}
        return {name: text for name, text in first.items() if text}


def read_text_header(path: Path, ending: str, separator: str) -> TextHeader:
    """Return the header file that a radar file cannot be read without."""
    if (file := companion(path, ending)) is None:
        raise InputError(
            f"its header file {path.stem}{ending} is missing; copy it into the same folder"
        )
    with about(file.name):
        text = read_text(file)
    entries: dict[str, list[str]] = {}
    for line in text.split("\n"):
        key, found, value = line.partition(separator)
        if found:
            entries.setdefault(" ".join(key.upper().split()), []).append(value.strip())
    return TextHeader(file.name, entries)
