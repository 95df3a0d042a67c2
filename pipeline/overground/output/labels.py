"""Axis labels in the units that people use, and the colours of the pictures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from overground_solver.common import Array

DOUBTS = {"poor_fit": "x", "at_bound": "^", "ambiguous": "o", "unresolved": "s", "bad_data": "|"}
DOUBT_COLOUR = "#c1121f"
_HANDY = {
    "Hz": ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")),
    "m": ((1, "m"), (1e-3, "mm")),
    "S/m": ((1, "S/m"), (1e-3, "mS/m")),
    "s": ((1, "s"), (1e-9, "ns"), (1e-12, "ps")),
}
_WORDS = {"1": "–", "degC": "°C", "degrees_north": "°N", "degrees_east": "°E", "1e-3": "‰"}


@dataclass(frozen=True)
class Scale:
    name: str
    unit: str
    size: float = 1

    @classmethod
    def of(cls, variable: xr.DataArray) -> "Scale":
        unit, name = (
            variable.attrs.get("units", "1"),
            str(variable.name).replace("_eps_r", " εr").replace("_", " "),
        )
        if unit in _HANDY:
            largest = np.nanmax(np.abs(variable.values), initial=0)
            size, unit = next(
                (pair for pair in _HANDY[unit] if largest >= pair[0]), _HANDY[unit][-1]
            )
            return cls(name, unit, size)
        return cls(name, "number" if name in ("station", "sample") else _WORDS.get(unit, unit))

    def __call__(self, values: Any) -> Array:
        return np.asarray(np.asarray(values) / self.size)

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"


def described(variable: xr.DataArray) -> str:
    """A single value with its name and unit."""
    if variable.dtype.kind not in "fiu":
        return f"{variable.name} {variable.values}"
    scale = Scale.of(variable)
    return f"{scale.name} {scale(variable):.4g}" + f" {scale.unit}" * (
        scale.unit not in ("–", "number")
    )


def decibels(values: Any) -> Array:
    return np.asarray(20 * np.log10(np.maximum(np.abs(np.asarray(values)), 1e-15)))
