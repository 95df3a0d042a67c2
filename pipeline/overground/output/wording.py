"""Plain text about a result, for the terminal and for files alike. It needs no xarray."""

from collections.abc import Mapping
from typing import Any

_UNIT_WORDS = {
    "1": "",
    "1e-3": "ppt",  # salinity
    "degC": "°C",
    "degrees_north": "°N",
    "degrees_east": "°E",
}


def unit_text(stored_unit: str) -> str:
    """Return a `units` attribute as it is written after a number: nothing for a pure number."""
    return _UNIT_WORDS.get(stored_unit, stored_unit)


def diagnosis_lines(attrs: Mapping[str, Any]) -> list[str]:
    """Return an inversion's diagnosis, or no lines for a result that has none."""
    diagnosis = attrs.get("diagnosis", [])
    return diagnosis.splitlines() if isinstance(diagnosis, str) else list(diagnosis)
