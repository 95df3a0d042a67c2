"""The parameters that an inversion seeks. They need not belong to the ground."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from overground.study.parameters import Bounds
from overground_solver.common import Real

Values = Mapping[str, Real]
"""Each parameter's value for every case, in SI."""


@dataclass(frozen=True)
class Parameter:
    """One unknown. A parameter with the scope "survey" has one value for all stations."""

    name: str
    unit: str
    bounds: Bounds
    scope: Literal["station", "survey"] = "station"
    phase_turns: float = 0  # of the deepest echo, across the range: about its number of minima


@dataclass(frozen=True)
class Unknowns:
    """Parameters in a fixed order. A point gives each as a fraction of its range, from 0 to 1."""

    parameters: tuple[Parameter, ...]

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self]

    def values(self, points: Real) -> dict[str, Real]:
        """Return the SI values at points [..., parameter]."""
        return {
            parameter.name: parameter.bounds.from_unit(points[..., axis])
            for axis, parameter in enumerate(self)
        }

    def points(self, values: Values) -> Real:
        """Return the points [..., parameter] of SI values, moved into the bounds."""
        fractions = [parameter.bounds.to_unit(values[parameter.name]) for parameter in self]
        return np.asarray(np.stack(fractions, axis=-1).clip(0, 1))

    def scales(self, values: Values) -> Real:
        """Return d value / d point, as [..., parameter]."""
        slopes = [parameter.bounds.slope(values[parameter.name]) for parameter in self]
        return np.stack(slopes, axis=-1)
