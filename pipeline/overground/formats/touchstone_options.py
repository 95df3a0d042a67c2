"""The option line and the rows of numbers of a Touchstone file, as people really save them."""

import re
from dataclasses import dataclass

from overground_solver import InputError

_UNITS = ("hz", "khz", "mhz", "ghz")
_KINDS = ("s", "y", "z", "g", "h")
_FORMS = ("ma", "db", "ri")
_OTHER_SWEEPS = {"time": ("sec", "ms", "us", "µs", "ns", "ps"), "power": ("dbm",)}
_RESISTANCES = re.compile(r"\br[\s,;=]*((?:\+?\d[\d.,]*(?:e[-+]?\d+)?[\s;]*)+)")
_PLAIN_ROW = re.compile(r"[-+\d.eE\s]*")
EXAMPLE = "'# GHz S RI R 50'"


@dataclass(frozen=True)
class Options:
    """The option line."""

    unit: str
    kind: str  # "s", "y", "z", "g" or "h"
    form: str  # "ma", "db" or "ri"
    resistances: tuple[float, ...]  # ohms: one for all ports, or one for each


def is_option_line(line: str) -> bool:
    """Return whether a line that starts with # gives options, rather than a remark."""
    return line == "#" or bool(re.search(r"(?i)hz\b|\b(ri|ma|db)\b", line))


def has_signature(text: str) -> bool:
    """Return whether the text has a Touchstone version, or a line that can only be its options."""
    for match in re.finditer(r'(?m)^[ \t"]*(\[version\]|#[^!\n]*)', text.lower()):
        words = set(re.findall(r'[^\s,;"#]+', match[1]))
        others = words - {*_UNITS, *_KINDS, *_FORMS, "r", "ohm", "ohms"}
        others -= {unit for units in _OTHER_SWEEPS.values() for unit in units}
        is_options = words & set(_FORMS) and words & {"s", "y", "z", "r"}
        if match[1] == "[version]" or (is_options and all(word[0].isdigit() for word in others)):
            return True
    return False


def parse_options(line: str, stated_unit: str | None) -> Options:
    """Return the options, which may stand in any order."""
    text = line[1:].lower()
    resistances = [50.0]
    if match := _RESISTANCES.search(text):
        listed = match[1].strip(" ,;")
        resistances = parse_row(listed if "." in listed else listed.replace(",", "."))
        text = text.replace(match[0], " ")
    words = re.findall(r"[^\s,;]+", text)
    for quantity, units in _OTHER_SWEEPS.items():
        if set(words) & set(units) or (quantity == "time" and words.count("s") > 1):
            raise InputError(
                f"it is a sweep in {quantity} ({line!r}), not in frequency; "
                "export a sweep in frequency"
            )
    if stray := set(words) - {*_UNITS, *_KINDS, *_FORMS, "ohm", "ohms"}:
        raise InputError(f"{min(stray)!r} is not a Touchstone option; write it like {EXAMPLE}")

    def chosen(choices: tuple[str, ...]) -> str | None:
        given = sorted(set(words) & set(choices))
        if len(given) > 1:
            raise InputError(f"it gives both {given[0]!r} and {given[1]!r}; keep one")
        return given[0] if given else None

    unit = chosen(_UNITS) or stated_unit
    if not unit:
        raise InputError(
            "the frequency has no unit; add it to the option line, or set data.frequency_unit"
        )
    return Options(unit, chosen(_KINDS) or "s", chosen(_FORMS) or "ma", tuple(resistances))


def parse_row(line: str) -> list[float]:
    """Return a row's numbers, also after a spreadsheet has saved it."""
    if not _PLAIN_ROW.fullmatch(line):
        line = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", line.replace('"', " ").strip(" ,;"))
        has_decimal_commas = "." not in line and re.search(r"\d[\s;]+[-+\d]", line)
        line = line.replace(",", "." if has_decimal_commas else " ").replace(";", " ")
    try:
        return [float(cell) for cell in line.split()]
    except ValueError:
        raise InputError(f"{line!r:.60} is not a row of numbers; start a comment with !") from None
