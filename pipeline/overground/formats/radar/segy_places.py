"""The places of a SEG-Y file's traces, from the header of each."""

from dataclasses import dataclass, replace

import numpy as np
from segyio import TraceField

from overground.formats.radar.base import Rows
from overground.formats.radar.records import Field, Records
from overground.messages import log
from overground_solver.common import Real

UNITS_PER_DEGREE = {2: 3600, 3: 1}  # by the code of the coordinates' units
PACKED_DEGREES = 4  # the code of DDDMMSS
FOOT = 0.3048  # m
PROBED_TRACES = 32
MAX_SPACING = 50.0  # m; traces further apart show that the coordinates' scalar has the wrong sign
FAR = 1000.0  # m; a line that keeps this far from a map's origin has no trace there
_PLACES = (
    (TraceField.SourceX, TraceField.SourceY),
    (TraceField.GroupX, TraceField.GroupY),
    (TraceField.CDP_X, TraceField.CDP_Y),
)


@dataclass(frozen=True)
class _Coordinate:
    """A whole number with its trace's scalar, which multiplies if positive and divides if not."""

    number: Field
    scalar: Field
    unit: float = 1.0
    always_divides: bool = False
    fix: tuple[Field, ...] = ()  # where all of these are 0, the receiver had no fix

    def __call__(self, start: int, stop: int) -> Real:
        scalar = self.scalar(start, stop)[:, 0].astype(float)
        size = np.maximum(abs(scalar), 1)
        values = self.number(start, stop)[:, 0] * self.unit
        values = np.where((scalar < 0) | self.always_divides, values / size, values * size)
        if self.fix:
            values[~np.hstack([field(start, stop) for field in self.fix]).any(axis=1)] = np.nan
        return np.asarray(values)


def _probed(column: Rows, count: int) -> Real:
    """Return a column's values at a few traces from the first to the last."""
    traces = np.unique(np.linspace(0, count - 1, PROBED_TRACES).astype(int))
    return np.array([column(trace, trace + 1).item() for trace in traces.tolist()], float)


def _in_degrees(x: _Coordinate, y: _Coordinate, count: int, per_degree: int) -> dict[str, Rows]:
    x, y = (replace(part, unit=1 / per_degree, fix=(x.number, y.number)) for part in (x, y))
    if (abs(_probed(x, count)) > 360).any() or (abs(_probed(y, count)) > 90).any():
        return {}
    return {"longitude": x, "latitude": y}


def _on_a_map(x: _Coordinate, y: _Coordinate, count: int) -> dict[str, _Coordinate]:
    east, north = _probed(x, count), _probed(y, count)
    is_set = (east != 0) | (north != 0)
    length = np.hypot(np.ptp(east[is_set]), np.ptp(north[is_set]))
    if north.any() and np.hypot(east, north)[is_set].min() > max(FAR, 2 * length):
        x, y = (replace(part, fix=(x.number, y.number)) for part in (x, y))
    else:
        length = np.hypot(np.ptp(east), np.ptp(north))
    if _probed(x.scalar, count).max() > 1 and length > MAX_SPACING * (count - 1):
        log.info("%s: the coordinates' scalar is taken to divide.", x.number.records.path)
        x, y = (replace(part, always_divides=True) for part in (x, y))
    return {"x": x, "y": y} if north.any() else {"distance": x}


def place_columns(records: Records, count: int, order: str, *, in_feet: bool) -> dict[str, Rows]:
    """Return the coordinates that the traces give. `order` is that of the bytes, "<" or ">"."""

    def field(byte: int, kind: str = "i4") -> Field:
        return Field(records, byte - 1, order + kind)

    def is_given(byte: int) -> bool:
        return bool(_probed(field(byte), count).any())

    given = next((place for place in _PLACES if any(map(is_given, place))), None)
    if given is None:
        return {}
    metres = FOOT if in_feet else 1.0
    scalar = field(TraceField.SourceGroupScalar, "i2")
    x, y = (_Coordinate(field(byte), scalar, metres) for byte in given)
    units = int(_probed(field(TraceField.CoordinateUnits, "u2"), count).max())
    columns: dict[str, Rows] = {}
    always_divides = False
    if units in UNITS_PER_DEGREE:
        columns |= _in_degrees(x, y, count, UNITS_PER_DEGREE[units])
    elif units != PACKED_DEGREES:
        on_map = _on_a_map(x, y, count)
        always_divides = any(part.always_divides for part in on_map.values())
        columns |= on_map
    if not columns:
        log.warning(
            "Warning: %s gives its positions neither as lengths nor as possible decimal degrees "
            "or seconds of arc, so they are left out.",
            records.path,
        )
    scalar = field(TraceField.ElevationScalar, "i2")
    for byte in (TraceField.ReceiverGroupElevation, TraceField.SourceSurfaceElevation):
        if is_given(byte):
            columns["elevation"] = _Coordinate(field(byte), scalar, metres, always_divides)
    return columns
