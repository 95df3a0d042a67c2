"""Quantities as users write them: a bare number is SI, and a string carries its unit."""

import math
import re
from decimal import Decimal

from overground_solver import InputError

# No radar works below this, so a smaller frequency has lost its unit.
LOWEST_FREQUENCY = 1e3  # Hz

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
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "\u2126": "Ω", "³": "3", "−": "-"})


def factor(name: str, unit: str) -> Decimal | None:
    """How many SI units one `name` is. Letter case is forgiven, except in m and M where both could be meant."""
    table, name = UNITS[unit], name.translate(_SPELLINGS)
    if name in table:
        return Decimal(table[name])
    matches = [size for known, size in table.items() if known.lower() == name.lower()]
    return Decimal(matches[0]) if len(matches) == 1 and name != "mHz" else None


def to_si(value: object, unit: str) -> float:
    if isinstance(value, str) and (
        match := _QUANTITY.fullmatch(value.strip().translate(_SPELLINGS))
    ):
        size = factor(match[2], unit) if match[2] else Decimal(1)
        if size is None:
            mend = (
                "write the decimal mark as a point"
                if match[2][0] in ",."
                else f"use one of {', '.join(UNITS[unit])}"
            )
            raise InputError(f"cannot read the unit of {value!r}; {mend}")
        value = float(Decimal(match[1]) * size)  # exact, so "50 mm" and 0.05 are the same study
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        example = "" if unit == "1" else f', or a string such as "2 {next(iter(UNITS[unit]))}"'
        raise InputError(f"{value!r} is not a finite number; give a number{example}")
    return float(value)
