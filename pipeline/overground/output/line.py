"""Where a survey's stations lie: along the line, and on a map."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from overground_solver.common import Real

_DISTANCE_NAMES = ("distance", "chainage")
_MAP_NAMES = (("longitude", "latitude"), ("easting", "northing"), ("x", "y"))
_EARTH_RADIUS = 6_371_009.0  # m, the mean; a length on this sphere is right to 0.6 %


@dataclass(frozen=True, eq=False)
class MapPositions:
    """The stations on a map, with NaN where one has no position."""

    east: xr.DataArray
    north: xr.DataArray

    @property
    def in_degrees(self) -> bool:
        return self.east.name == "longitude"

    def label(self, direction: Literal["east", "north"]) -> str:
        """Return the text for one of the map's axes, such as "longitude (°E)"."""
        coordinate = self.east if direction == "east" else self.north
        unit = f"°{direction[0].upper()}" if self.in_degrees else coordinate.attrs.get("units", "m")
        return f"{coordinate.name} ({unit})"

    @property
    def aspect(self) -> float:
        """How much longer a unit to the north is than a unit to the east."""
        if not self.in_degrees:
            return 1.0
        return float(1 / np.cos(np.radians(np.nanmean(self.north.values))))


def _is_numeric(result: xr.Dataset, name: str) -> bool:
    if name not in result.coords or result[name].dtype.kind not in "fiu":
        return False
    return bool(np.isfinite(result[name].values).any())


def map_positions(result: xr.Dataset) -> MapPositions | None:
    """Return the stations' positions, if they have any. Longitudes do not jump by 360°."""
    for east_name, north_name in _MAP_NAMES:
        if _is_numeric(result, east_name) and _is_numeric(result, north_name):
            east = result[east_name].values.astype(float)
            if east_name == "longitude":
                known = np.isfinite(east)
                east[known] = np.unwrap(east[known], period=360)
            return MapPositions(result[east_name].copy(data=east), result[north_name])
    return None


def horizontal_axis(result: xr.Dataset) -> xr.DataArray:
    """Return the coordinate to draw stations against: a distance if it never turns back.

    Otherwise it is the stations' numbers.
    """
    for name in (*_DISTANCE_NAMES, "x", "station"):
        if _is_numeric(result, name):
            steps = np.diff(result[name].values.astype(float))
            one_way = (steps >= 0).all() or (steps <= 0).all()
            moves = np.count_nonzero(steps) > len(steps) / 2  # a vehicle may stop now and then
            if one_way and (moves or name == "station"):
                return result[name]
    return xr.DataArray(np.arange(result.sizes["station"]), dims="station", name="station")


def distance_along(result: xr.Dataset) -> Real | None:
    """Return each station's distance along the line, in m and NaN where it is unknown.

    It is the stations' own distance or chainage, or else the length of the path through their
    positions, or else x. With none of these it is None.
    """
    for name in _DISTANCE_NAMES:
        if _is_numeric(result, name):
            return np.asarray(result[name].values, float)
    positions = map_positions(result)
    if _is_numeric(result, "x") and (positions is None or positions.in_degrees):
        return np.asarray(result["x"].values, float)
    return None if positions is None else _path_length(positions)


def _path_length(positions: MapPositions) -> Real:
    known = np.isfinite(positions.east.values) & np.isfinite(positions.north.values)
    east, north = positions.east.values[known], positions.north.values[known]
    east_steps, north_steps = np.diff(east), np.diff(north)
    if positions.in_degrees:
        east_steps = _EARTH_RADIUS * np.radians(east_steps) * np.cos(np.radians(north[1:]))
        north_steps = _EARTH_RADIUS * np.radians(north_steps)
    length = np.full(len(known), np.nan)
    length[known] = np.concatenate([[0], np.cumsum(np.hypot(east_steps, north_steps))])
    return length
