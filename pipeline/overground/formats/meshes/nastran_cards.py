"""The cards of a NASTRAN file, in small, large or free fields, with the files that it includes.

The source is "Format of Bulk Data Entries" in the MSC Nastran Quick Reference Guide.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from overground.formats.text import decode, read_bytes
from overground.messages import about, warn
from overground_solver import InputError

MAX_INCLUDED_FILES = 10_000
_DEEPEST_INCLUDE = 50

_NAME_WIDTH = 8  # columns
_END_OF_DATA = 72  # later columns only mark a continuation
_BEGIN_BULK = re.compile(r"(?im)^\s*BEGIN\s+BULK")
# An exponent may be written with E, with D, or with its sign alone: 1.5-3 is 0.0015.
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ED]([-+]?\d+)|([-+]\d+))?")


@dataclass
class Card:
    """One entry of the bulk data, with its continuation lines."""

    name: str
    place: str  # its file, if included, and its line
    fields: list[str] = field(default_factory=list)  # those after the name

    def text(self, index: int) -> str:
        """Return a field, or "" if the card ends before it."""
        return self.fields[index] if index < len(self.fields) else ""

    def whole(self, index: int, default: int | None = None) -> int:
        """Return a field that holds a whole number."""
        text = self.text(index)
        if not text and default is not None:
            return default
        if not re.fullmatch(r"[-+]?\d{1,18}", text):
            raise self.refusal(f"has {text!r} where a whole number belongs; export it again")
        return int(text)

    def real(self, index: int) -> float:
        """Return a field that holds a real number, which is 0 if it is blank."""
        match = _REAL.fullmatch(self.text(index) or "0")
        if not match:
            raise self.refusal(f"has {self.text(index)!r} where a number belongs; export it again")
        return float(f"{match[1]}E{match[2] or match[3] or 0}")

    def refusal(self, cause: str) -> InputError:
        """Return an error that names this card."""
        return InputError(f"{self.place}: {self.name} {cause}")


def _split_fields(line: str) -> tuple[str, list[str]]:
    """Return a line's first field, and its fields of data: eight small ones or four large."""
    if "," in line:
        first, *fields = (text.strip() for text in line.split(","))
        count = 4 if "*" in first else 8
        if len(fields) == count + 1 or fields[-1] in ("+", "*"):
            fields.pop()  # the mark of a continuation
        return first, fields + [""] * (count - len(fields))
    line = line.expandtabs(_NAME_WIDTH)
    first = line[:_NAME_WIDTH].strip()
    width = 16 if "*" in first else 8
    starts = range(_NAME_WIDTH, _END_OF_DATA, width)
    return first, [line[start : start + width].strip() for start in starts]


def _included_name(line: str, following: Iterator[tuple[int, str]]) -> str:
    """Return the file that an INCLUDE names. In quotes, the name may run over several lines."""
    name = line.strip()[len("INCLUDE") :].strip(" \t,=")
    if not name.startswith(("'", '"')):
        return name.partition("$")[0].strip()
    quote = name[0]
    while name.count(quote) < 2:
        name += next(following, (0, quote))[1].strip()
    return name.split(quote)[1]


def _locate(name: str, chain: tuple[Path, ...]) -> Path:
    """Return an included file, sought beside the file that names it and then beside the first."""
    candidates = [source.parent / name.replace("\\", "/") for source in (chain[-1], chain[0])]
    path = next((path for path in candidates if os.path.isfile(path)), None)
    if path is None:
        raise InputError("no such file; put it beside the file that includes it")
    if path.resolve() in [source.resolve() for source in chain]:
        raise InputError("it includes itself")
    return path


def _read_into(cards: list[Card], chain: tuple[Path, ...], visited: list[Path]) -> None:
    """Append the cards of the last file in `chain`, in which each file includes the next."""
    visited.append(chain[-1])
    if len(visited) > MAX_INCLUDED_FILES or len(chain) > _DEEPEST_INCLUDE:
        raise InputError("it includes too many files; export the mesh as one file")
    text = decode(read_bytes(chain[-1]))
    source = f"{chain[-1].name}, " if len(chain) > 1 else ""
    has_control = bool(_BEGIN_BULK.search(text))
    in_bulk = not has_control
    lines = enumerate(text.split("\n"), 1)
    for number, full_line in lines:
        line = full_line.partition("$")[0].rstrip().upper()
        statement = line.lstrip()
        if _BEGIN_BULK.match(line) and not in_bulk:
            in_bulk = True
        elif not in_bulk or not statement or statement.startswith(("#", "//")):
            continue
        elif statement.startswith("ENDDATA"):
            return
        elif statement.startswith("BEGIN"):
            raise InputError(
                f"line {number}: {statement!r:.40} opens another part, which is not read; "
                "export the mesh as one part"
            )
        elif statement.startswith("INCLUDE"):
            name = _included_name(full_line, lines)
            with about(f"line {number}: INCLUDE {name!r}"):
                _read_into(cards, (*chain, _locate(name, chain)), visited)
        else:
            first, fields = _split_fields(line)
            if first and not first.startswith(("+", "*")):
                cards.append(Card(first.rstrip("* "), f"{source}line {number}", fields))
            elif cards:
                cards[-1].fields += fields
    if has_control:
        warn(f"{chain[-1]} has no ENDDATA, so it may have been cut off; check that it is whole")


def read_cards(path: Path) -> list[Card]:
    """Return the bulk data in order. A file without BEGIN BULK is all bulk data."""
    cards: list[Card] = []
    _read_into(cards, (path,), [])
    return cards
