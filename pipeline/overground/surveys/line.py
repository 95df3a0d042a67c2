"""The order of the stations along the line, and the distances between them."""

from dataclasses import dataclass

import numpy as np

from overground.formats.stations import StationColumn
from overground_solver.common import Index, Real

EARTH_RADIUS = 6.371e6  # m
MAX_BACKWARD_SHARE = 0.25  # with more steps against the line, the stations are not in order


@dataclass(frozen=True, eq=False)
class Line:
    order: Index  # the stations, from one end to the other
    gaps: Real  # between neighbours in that order, in any one unit; NaN where unknown


def _positions(labels: dict[str, StationColumn]) -> Real | None:
    """Return [station, axis] from the first set of columns that places the stations."""
    numbers = {name: c.values for name, c in labels.items() if c.values.dtype.kind in "fiu"}
    choices = (["distance"], ["chainage"], ["easting", "northing"], ["x", "y"], ["x"])
    for names in choices:
        if all(name in numbers for name in names):
            positions = np.column_stack([numbers[name] for name in names]).astype(float)
            if np.isfinite(positions).any():
                return positions
    if "latitude" in numbers and "longitude" in numbers:
        north, east = np.radians(numbers["latitude"]), np.radians(numbers["longitude"])
        on_sphere = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        return np.asarray(EARTH_RADIUS * np.column_stack(on_sphere))
    return None


def line_of(labels: dict[str, StationColumn], count: int) -> Line:
    """Return the line. With no positions, the stations are in order and evenly spaced."""
    order, positions = np.arange(count), _positions(labels)
    if positions is None or count < 2:
        return Line(order, np.ones(count - 1))
    if positions.shape[1] == 1:
        steps = np.sign(np.nan_to_num(np.diff(positions[:, 0])))
        turns = np.count_nonzero(np.diff(steps[steps != 0]))
        if turns > MAX_BACKWARD_SHARE * count:
            order = np.argsort(positions[:, 0], kind="stable")
    return Line(order, np.linalg.norm(np.diff(positions[order], axis=0), axis=1))
