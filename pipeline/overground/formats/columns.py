"""The columns of a table of stations or cores, as named arrays with units."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from overground.formats.cells import is_missing, is_number, name_and_unit
from overground.formats.coordinates import UNITS_OF_COORDINATES, hemisphere_columns, signed_degrees
from overground.formats.tables import Table
from overground.formats.times import parse_times, times_since
from overground.messages import log
from overground.units import UNITS, factor
from overground_solver import InputError
from overground_solver.common import Array

_SYNONYMS = {
    "lat": "latitude",
    "lon": "longitude",
    "lng": "longitude",
    "long": "longitude",
    "filename": "file",
    "file_name": "file",
}
_LENGTHS = (
    "x",
    "y",
    "z",
    "distance",
    "chainage",
    "easting",
    "northing",
    "elevation",
    "altitude",
    "height",
    "clearance",
)
_FAR_FROM_ZERO = 1.0  # degrees; the nearest land is further still
_TIMES = ("time", "date", "datetime", "timestamp")
_UNIT_IN_NAME = re.compile(r".+_(um|mm|cm|km|ft)")

# Each column becomes a folder of the result. Windows keeps these names for devices, and most
# disks allow 255 bytes for a name.
_RESERVED = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")
_LONGEST_NAME = 200  # bytes


@dataclass(frozen=True, eq=False)
class StationColumn:
    """One value for each station: numbers (NaN if blank), times, or text as objects."""

    values: Array
    unit: str | None = None


def safe_name(name: str) -> str:
    """Return a name that can be a folder on any disk, changed only if it must be."""
    name = re.sub(r'[<>:"/\\|?*\x00-\x1f]|^\.|[. ]$', "_", name)
    name = name.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
    return f"station_{name}" if _RESERVED.fullmatch(name.partition(".")[0]) else name


def safe_unit(unit: str) -> str:
    """Return the unit without the word "since", which makes xarray take a column for dates."""
    return re.sub("since", "after", unit)


def column_name(heading: str) -> str:
    """Return the name under which a column is kept: "Lat (deg)" gives "latitude"."""
    name = re.sub(r"\W+", "_", name_and_unit(heading)[0].strip().lower()).strip("_")
    return safe_name(_SYNONYMS.get(name, name))


def _holds_dates(cells: list[str]) -> bool:
    """Return whether a column of times holds dates, and not numbers or times of day."""
    are_times_of_day = all(
        re.fullmatch(r"(?i)\d\d?:\d\d(:[\d.,]+)?( ?[ap]m)?", cell) for cell in cells
    )
    return not are_times_of_day and not all(map(is_number, cells))


def _in_si(values: Array, unit: str) -> StationColumn:
    """Return the values in SI, or as they are if their unit is not one that is known."""
    if (dates := times_since(values, unit)) is not None:
        return StationColumn(dates)
    symbol = unit.partition(" since ")[0]  # "s since start" is a number of seconds
    for si_unit in UNITS:
        if (size := factor(symbol, si_unit)) is not None:
            return StationColumn(values * float(size), si_unit)
    return StationColumn(values, safe_unit(unit))


def parse_column(table: Table, index: int) -> StationColumn:
    """Return a column other than a latitude or a longitude."""
    name = column_name(table.headings[index])
    unit = name_and_unit(table.headings[index])[1]
    written = [cell for cell in table.cells(index) if not is_missing(cell)]
    if name in _TIMES and _holds_dates(written):
        return StationColumn(parse_times(table, index))

    is_measured = bool(unit) or name in _LENGTHS
    has_codes = any(re.fullmatch(r"0\d+", cell) for cell in written)  # such as 007
    is_text = has_codes or not all(map(is_number, written))
    if name == "file" or (is_text and not is_measured):
        return StationColumn(np.array(table.cells(index), object))

    values = table.numbers(index)
    if unit:
        return _in_si(values, unit)
    if in_name := _UNIT_IN_NAME.fullmatch(name):
        return StationColumn(values, in_name[1])  # not converted, so that height_cm stays true
    if name in _TIMES:
        log.warning(
            "Warning: the column %s has numbers with no unit, and stays so; "
            "write dates, or add (s).",
            name,
        )
    return StationColumn(values, "m" if name in _LENGTHS else None)


def parse_columns(table: Table) -> dict[str, StationColumn]:
    """Return every column that has a heading, by name."""
    names = [column_name(heading) for heading in table.headings]
    if not any(names):
        raise InputError("it needs a row of distinct headings, such as file, x (m), y (m)")
    coordinates = {name: names.index(name) for name in UNITS_OF_COORDINATES if name in names}
    hemispheres = hemisphere_columns(table, coordinates)
    counts = Counter(names)
    for index in hemispheres.values():
        if counts[names[index]] > 1:
            names[index] = ""

    columns = {}
    for index, name in enumerate(names):
        if name in columns:
            raise InputError(
                f"the headings {table.headings[names.index(name)]!r} and {table.headings[index]!r} "
                f"both give the name {name}; it needs distinct headings"
            )
        if name in coordinates:
            degrees = signed_degrees(table, index, name, hemispheres.get(name))
            columns[name] = StationColumn(degrees, UNITS_OF_COORDINATES[name])
        elif name:
            columns[name] = parse_column(table, index)
    if len(coordinates) == len(UNITS_OF_COORDINATES):
        _blank_unset_fixes(columns["latitude"].values, columns["longitude"].values)
    return columns


def _blank_unset_fixes(latitude: Array, longitude: Array) -> None:
    """Make missing the 0, 0 that a receiver logs with no fix, if the survey is far from there."""
    is_unset = (latitude == 0) & (longitude == 0)
    if is_unset.any() and (np.hypot(latitude, longitude) > _FAR_FROM_ZERO).any():
        latitude[is_unset] = longitude[is_unset] = np.nan
        log.warning("Warning: %d position(s) at 0° N, 0° E are taken as missing.", is_unset.sum())
