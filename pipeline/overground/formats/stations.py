"""A table with one row for each station: positions, times and known values."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from overground.formats.tables import Table, is_missing, is_number, name_and_unit, read_table
from overground.formats.text import as_unicode, read_bytes
from overground.messages import about, log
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
_DEGREES = {"latitude": ("degrees_north", 90), "longitude": ("degrees_east", 360)}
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
_TIMES = ("time", "date", "datetime", "timestamp")


@dataclass(frozen=True, eq=False)
class StationColumn:
    values: Array
    unit: str | None = None


def column_name(heading: str) -> str:
    name = re.sub(r"\W+", "_", name_and_unit(heading)[0].strip().lower()).strip("_")
    return _SYNONYMS.get(name, name)


def _time(line: int, cell: str) -> np.datetime64:
    if is_missing(cell):
        return np.datetime64("NaT", "us")
    plain = re.sub(
        r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", cell
    )  # with dots, the day always comes first
    try:
        moment = datetime.fromisoformat(
            re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", plain).replace(" UTC", "Z")
        )
    except ValueError:
        raise InputError(
            f"line {line}: the date {cell!r} can be read in more than one way, or none; write it as 2026-05-31 14:30:00"
        ) from None
    return np.datetime64(
        moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment, "us"
    )


def _column(table: Table, index: int) -> StationColumn:
    name, unit = column_name(table.headings[index]), name_and_unit(table.headings[index])[1]
    cells = [cell for cell in table.cells(index) if not is_missing(cell)]
    numeric = sum(map(is_number, cells))
    if (
        name in _TIMES
        and numeric < len(cells)
        and not all(re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?", cell) for cell in cells)
    ):
        return StationColumn(np.array([_time(line, row[index]) for line, row in table.rows]))
    coded = any(re.fullmatch(r"0\d+", cell) for cell in cells)
    measured = unit or name in _LENGTHS or name in _DEGREES
    if name == "file" or (not measured and (coded or numeric < len(cells))):
        return StationColumn(np.array(table.cells(index), object))
    values = table.numbers(index)
    if name in _DEGREES:
        if np.nanmax(abs(values), initial=0) > _DEGREES[name][1]:
            raise InputError(f"a {name} is beyond {_DEGREES[name][1]}; give decimal degrees")
        if re.search(r"(?i)(?<![a-z])(s|w|south|west)\b", unit.replace("_", " ")):
            if (values < 0).any():
                raise InputError(
                    f"{name} in {unit} cannot also be negative; give signed degrees north and east"
                )
            values = -values
        return StationColumn(values, _DEGREES[name][0])
    for si in UNITS if unit else ():
        if (size := factor(unit, si)) is not None:
            return StationColumn(values * float(size), si)
    if name in _TIMES and not unit:
        log.warning(
            "Warning: the column %s has numbers with no unit, and stays so; write dates, or add (s).",
            name,
        )
    return StationColumn(values, unit or ("m" if name in _LENGTHS else None))


def _rows_of(files: list[Path], listed: Array) -> Array:
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(listed):
        rows.setdefault(PureWindowsPath(text).name.lower(), []).append(row)
    chosen = []
    for file in files:
        found = rows.get(file.name.lower()) or rows.get(file.stem.lower()) or []
        if len(found) > 1:
            found = [row for row in found if file.match(PureWindowsPath(listed[row]).as_posix())]
        if len(found) != 1:
            raise InputError(
                f"the column file must name {file.name} once, and names it {len(found)} times"
            )
        chosen.append(found[0])
    return np.array(chosen)


def _names_files(cells: Array, files: list[Path]) -> bool:
    """Whether a column under another heading holds the files' names, which a spreadsheet may have sorted its way."""
    if cells.dtype != object or len({file.stem.lower() for file in files}) < max(2, len(files)):
        return False
    names = {PureWindowsPath(cell).name.lower() for cell in cells}
    return all(file.name.lower() in names or file.stem.lower() in names for file in files)


def read_columns(path: Path) -> dict[str, StationColumn]:
    """Return a table's columns by name, in SI units, with its rows as they stand."""
    with about(path):
        table = read_table(path)
        names = [column_name(heading) for heading in table.headings]
        if not any(names) or len(set(filter(None, names))) < len(list(filter(None, names))):
            raise InputError("it needs a row of distinct headings, such as file, x (m), y (m)")
        return {name: _column(table, index) for index, name in enumerate(names) if name}


def read_stations(path: Path, count: int, files: list[Path]) -> dict[str, StationColumn]:
    """Columns in SI units, in the order of the stations: by a column `file` if there is one, or else by row."""
    with about(path):
        table = read_table(path)
        names = [column_name(heading) for heading in table.headings]
        if not any(names) or len(set(filter(None, names))) < len(list(filter(None, names))):
            raise InputError("it needs a row of distinct headings, such as file, x (m), y (m)")
        columns = {name: _column(table, index) for index, name in enumerate(names) if name}
        texts = [*table.headings, *(cell for _, cells in table.rows for cell in cells)]
        if (odd := next((t for t in texts if not t.isascii()), None)) and as_unicode(
            read_bytes(path)
        ) is None:
            log.warning(
                "Warning: %s is not UTF-8, so text was read as Windows-1252, as in %r; save it as UTF-8.",
                path,
                odd,
            )
        if "file" in columns and files:
            rows = _rows_of(files, listed := columns.pop("file").values)
            if len(spare := np.delete(listed, rows)):
                log.warning(
                    "Warning: %s lists %d file(s) that data.files lacks, as %s.",
                    path,
                    len(spare),
                    spare[0],
                )
        elif naming := [own.values for own in columns.values() if _names_files(own.values, files)]:
            rows = _rows_of(files, naming[0])
        elif len(table.rows) == count:
            rows = np.arange(count)
        else:
            raise InputError(
                f"it has {len(table.rows)} rows for {count} stations; give one row each, or a column file"
            )
    return {
        name: StationColumn(column.values[rows], column.unit) for name, column in columns.items()
    }
