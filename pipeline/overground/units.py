"""Quantities as users write them: a bare number is SI, and a string carries its unit."""

import re
import sys
from decimal import Decimal

from overground_solver import InputError

# No radar works below this, so a smaller frequency has lost its unit.
LOWEST_FREQUENCY = 1e3  # Hz

# For each unit that Overground works in, the size of each unit that users may write. The sizes
# are decimal text, so that "50 mm" is exactly 0.05 and gives the same study.
UNITS: dict[str, dict[str, str]] = {
    "m": {
        "m": "1",
        "km": "1e3",
        "cm": "1e-2",
        "mm": "1e-3",
        "um": "1e-6",
        "in": "0.0254",
        "ft": "0.3048",
        "mil": "2.54e-5",
    },
    "Hz": {"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9", "THz": "1e12"},
    "S/m": {
        "S/m": "1",
        "dS/m": "0.1",
        "mS/m": "1e-3",
        "uS/m": "1e-6",
        "MS/m": "1e6",
        "mS/cm": "0.1",
        "uS/cm": "1e-4",
    },
    "s": {"s": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9", "ps": "1e-12"},
    "ohm": {"ohm": "1", "ohms": "1", "Ω": "1", "kohm": "1e3", "kΩ": "1e3"},
    "kg/m3": {"kg/m3": "1", "g/cm3": "1e3"},
    "degC": {"degC": "1", "°C": "1", "C": "1"},
    "deg": {"deg": "1", "°": "1"},
    "1e-3": {"ppt": "1", "psu": "1"},
    "1": {"%": "0.01"},
}
_SYMBOLS_OF_WORDS = {
    "met(re|er)s?": "m",
    "kilomet(re|er)s?": "km",
    "centimet(re|er)s?": "cm",
    "millimet(re|er)s?": "mm",
    r"inch(es)?|in\.": "in",
    "foot|feet": "ft",
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")
_PLAIN_CHARACTERS = str.maketrans(
    {
        "\N{MICRO SIGN}": "u",
        "\N{GREEK SMALL LETTER MU}": "u",
        "\N{OHM SIGN}": "\N{GREEK CAPITAL LETTER OMEGA}",
        "\N{SUPERSCRIPT THREE}": "3",
        "\N{MINUS SIGN}": "-",
    }
)


def factor(name: str, unit: str) -> Decimal | None:
    """Return how many of `unit` one `name` is, or None if it is not a unit of that kind.

    Letter case is forgiven, except where m could be milli or mega.
    """
    sizes = UNITS[unit]
    name = name.translate(_PLAIN_CHARACTERS)
    if name in sizes:
        return Decimal(sizes[name])
    if name == "mHz":
        return None
    name = name.lower()
    for words, symbol in _SYMBOLS_OF_WORDS.items():
        if re.fullmatch(words, name):
            name = symbol
    matches = [size for symbol, size in sizes.items() if symbol.lower() == name]
    return Decimal(matches[0]) if len(matches) == 1 else None


def _parse_quantity(text: str, unit: str) -> float | None:
    """Return the value of text such as "50 mm", or None if it does not begin with a number."""
    match = _QUANTITY.fullmatch(text.strip().translate(_PLAIN_CHARACTERS))
    if not match:
        return None
    number, name = match.groups()
    size = factor(name, unit) if name else Decimal(1)
    if size is not None:
        return float(Decimal(number) * size)
    if name.startswith((",", ".")):
        advice = "write the decimal mark as a point"
    else:
        advice = f"use one of {', '.join(UNITS[unit])}"
    raise InputError(f"cannot read the unit of {text!r}; {advice}")


def to_si(value: object, unit: str) -> float:
    """Return a number, or text such as "50 mm", in `unit`, which is a key of UNITS."""
    number = _parse_quantity(value, unit) if isinstance(value, str) else value
    if isinstance(number, bool):
        number = None
    if isinstance(number, int | float) and abs(number) <= sys.float_info.max:
        return float(number)
    advice = "give a number"
    if unit != "1":
        advice += f', or a string such as "2 {next(iter(UNITS[unit]))}"'
    raise InputError(f"{value!r:.80} is not a finite number; {advice}")
