"""Magnitude and phase along one dimension, as sweeps and samples draw them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from overground.output.labels import Scale, decibels
from overground_solver.common import Real

MAX_LABELLED_CURVES = 8
FREE_SPACE = "free space"
_MAX_MARKED_POINTS = 30
_WIDE_RATIO = 20  # of the largest value to the smallest; less is clearer on a linear axis


@dataclass(frozen=True, eq=False)
class Ticks:
    """The values along one dimension, ready to draw."""

    values: Real
    label: str

    @classmethod
    def along(cls, s: xr.DataArray, dim: str) -> Self:
        """Return a dimension's values, or their positions if they are no numbers."""
        coordinate = s[dim]
        if coordinate.dtype.kind not in "fiu":
            coordinate = xr.DataArray(np.arange(s.sizes[dim]), name=dim)
        scale = Scale.of(coordinate)
        return cls(scale(coordinate), scale.label)

    @property
    def spacing(self) -> str:
        """Either "log", for a wide range in steps of a constant factor, or "linear"."""
        values = self.values
        if len(values) <= 2 or not values.max() > _WIDE_RATIO * values.min() > 0:
            return "linear"
        return "log" if np.ptp(values[1:] / values[:-1]) < 1e-6 else "linear"


def draw_curves(panels: Any, curves: dict[str, xr.DataArray], dim: str) -> None:
    """Draw each curve's magnitude in the first of two panels, and its phase in the second."""
    magnitude_axes, phase_axes = panels
    for label, s in curves.items():
        ticks = Ticks.along(s, dim)
        style: dict[str, Any] = {"label": label}
        if len(ticks.values) < _MAX_MARKED_POINTS:
            style["marker"] = "."
        if label == FREE_SPACE:
            style |= {"color": "k", "linestyle": "--"}
        phase = np.angle(s.values)
        phase[np.isfinite(phase)] = np.unwrap(phase[np.isfinite(phase)])
        magnitude_axes.plot(ticks.values, decibels(s), **style)
        phase_axes.plot(ticks.values, np.degrees(phase), **style)
        magnitude_axes.set(xlabel=ticks.label, ylabel="magnitude (dB)", xscale=ticks.spacing)
        phase_axes.set(xlabel=ticks.label, ylabel="phase (°)", xscale=ticks.spacing)
    if 1 < len(curves) <= MAX_LABELLED_CURVES + 1:
        magnitude_axes.legend()
