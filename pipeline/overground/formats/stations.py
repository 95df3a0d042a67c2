"""A table with a row for each station or core: positions, times and known values."""

import re
import unicodedata
from dataclasses import replace
from decimal import Decimal
from pathlib import Path, PureWindowsPath

import numpy as np

from overground.formats.cells import name_and_unit
from overground.formats.columns import StationColumn, column_name, parse_columns
from overground.formats.file_names import cut_names, series_numbers
from overground.formats.tables import Table, read_table
from overground.formats.text import as_unicode, read_bytes
from overground.messages import about, log, warn
from overground_solver import InputError
from overground_solver.common import Array, Index

__all__ = ["StationColumn", "column_name", "read_columns", "read_stations"]

# The numbers in the first kind of column are matched to those in the files' names. The second
# kind may count something else, so a contradiction is only reported.
_STATION_NUMBER = re.compile(r"(station|stn|sta|point|pt|sweep|scan)(_?(no|nr|num|number|id))?")
_OTHER_NUMBER = re.compile(r"id|no|nr|num|number|index|name|label|position|x|distance|chainage")
_FINEST_STD = 1e-3  # of its value; no core is measured better


def _warn_of_code_page(path: Path, table: Table) -> None:
    texts = [*table.headings, *(cell for _, cells in table.rows for cell in cells)]
    example = next((text for text in texts if not text.isascii()), None)
    if example and as_unicode(read_bytes(path)) is None:
        log.warning(
            "Warning: %s is not UTF-8, so text was read as Windows-1252, as in %r; "
            "save it as UTF-8.",
            path,
            example,
        )


def read_columns(path: Path) -> dict[str, StationColumn]:
    """Return a table's columns by name, in SI units, with its rows as they stand.

    A column <name>_std with no unit takes the unit of the column <name>.
    """
    with about(path):
        table = read_table(path)
        _warn_of_code_page(path, table)
        units = {column_name(heading): name_and_unit(heading)[1] for heading in table.headings}
        inherited = {
            f"{name}_std": unit
            for name, unit in units.items()
            if unit and units.get(f"{name}_std") == ""
        }
        headings = [
            f"{heading} ({unit})" if (unit := inherited.get(column_name(heading))) else heading
            for heading in table.headings
        ]
        columns = parse_columns(replace(table, headings=headings))
        for name, unit in inherited.items():
            measured = columns[name.removesuffix("_std")]
            is_implausible = columns[name].values < _FINEST_STD * abs(measured.values)
            if unit != measured.unit and is_implausible.any():
                raise InputError(f"{name} may be in {unit} or in SI; put its unit in its heading")
        return columns


def read_stations(
    path: Path, count: int, files: list[Path], labels: StationColumn | None = None
) -> dict[str, StationColumn]:
    """Return a table's columns by name, in SI units, with a value for each of `count` stations.

    `files` holds each station's file, or nothing. `labels` is the survey's own column "station",
    if it has one. Rows are matched to the stations by a column that names the files, or by one of
    station numbers or labels, or else they are taken in order.
    """
    with about(path):
        table = read_table(path)
        columns = parse_columns(table)
        _warn_of_code_page(path, table)
        rows = _rows_by_name(path, columns, files)
        if rows is None and labels is not None and "station" in columns:
            rows = _rows_by_label(path, columns["station"].values.tolist(), labels.values.tolist())
        if rows is None:
            rows = _rows_by_number(path, table, count, files)
        if rows is None:
            if len(table.rows) != count:
                raise InputError(
                    f"it has {len(table.rows)} rows for {count} stations; "
                    "give one row each, or a column file"
                )
            rows = np.arange(count)
    if files:
        columns.pop("file", None)  # the survey knows its files' true names
    return {name: replace(column, values=column.values[rows]) for name, column in columns.items()}


def _rows_by_name(path: Path, columns: dict[str, StationColumn], files: list[Path]) -> Index | None:
    """Return each file's row, if a column names the files."""
    if "file" in columns and files:
        listed = columns["file"].values
        rows = _rows_naming(files, listed)
        if len(spare := np.delete(listed, rows)):
            log.warning(
                "Warning: %s lists %d file(s) that data.files lacks, as %s.",
                path,
                len(spare),
                spare[0],
            )
        return rows
    for column in columns.values():
        if _names_files(column.values, files):
            return _rows_naming(files, column.values)
    return None


def _folded(name: str) -> str:
    """Return a file's name without its folders, its letter case, or the way it stores accents."""
    return unicodedata.normalize("NFC", PureWindowsPath(name).name.lower())


def _names_files(cells: Array, files: list[Path]) -> bool:
    """Return whether a column under another heading than "file" holds the files' names."""
    stems = {file.stem.lower() for file in files}
    if cells.dtype != object or len(stems) < max(2, len(files)):
        return False
    names = set(map(_folded, cells))
    return all(_folded(file.name) in names or _folded(file.stem) in names for file in files)


def _rows_naming(files: list[Path], listed: Array) -> Index:
    """Return the row that names each file, with or without its ending and its folders."""
    rows_of_name: dict[str, list[int]] = {}
    for row, cell in enumerate(listed):
        rows_of_name.setdefault(_folded(cell), []).append(row)
    chosen = []
    for file in files:
        rows = rows_of_name.get(_folded(file.name)) or rows_of_name.get(_folded(file.stem), [])
        if len(rows) > 1:
            rows = [row for row in rows if file.match(PureWindowsPath(listed[row]).as_posix())]
        if len(rows) != 1:
            raise InputError(
                f"the column file must name {file.name} once, and names it {len(rows)} times"
            )
        chosen.append(rows[0])
    return np.array(chosen)


def _rows_by_label(path: Path, of_rows: list[object], of_stations: list[object]) -> Index | None:
    """Return each station's row, if the table has each of the survey's own labels once."""
    row_of_label = {label: row for row, label in enumerate(of_rows)}
    are_distinct = len(row_of_label) == len(of_rows) and len(set(of_stations)) == len(of_stations)
    if not are_distinct or not row_of_label.keys() >= set(of_stations):
        return None
    if of_rows != of_stations:
        warn(
            f"{path}: its rows do not follow the stations one by one, so its column station was "
            "matched to that of the measurements"
        )
    return np.array([row_of_label[label] for label in of_stations])


def _rows_by_number(path: Path, table: Table, count: int, files: list[Path]) -> Index | None:
    """Return each file's row if station numbers give it, and report those that contradict it."""
    of_files = series_numbers([file.name for file in files]) if len(files) > 1 else None
    for index, heading in enumerate(table.headings):
        name = column_name(heading)
        is_station_number = bool(_STATION_NUMBER.fullmatch(name))
        may_count = is_station_number or _OTHER_NUMBER.fullmatch(name)
        if not may_count and not _is_counter(table.cells(index)):
            continue
        of_rows = series_numbers(table.cells(index))
        if of_rows is None and is_station_number and of_files:
            _report_slip(path, table, index, of_files, files)
        if of_rows is None or of_rows == of_files:
            continue
        if is_station_number and of_files and set(of_files) <= set(of_rows):
            warn(
                f"{path}: its rows do not follow the files one by one, so the numbers in its "
                f"column {heading} were matched to those in the files' names"
            )
            row_of_number = {number: row for row, number in enumerate(of_rows)}
            return np.array([row_of_number[number] for number in of_files])
        if len(of_rows) == count and _contradicts(of_rows, of_files, is_station_number):
            first_cells = ", ".join(table.cells(index)[:3])
            stations = ", ".join(file.name for file in files[:3]) or "first to last"
            warn(
                f"{path}: its rows are taken in order, but its column {heading} ({first_cells}, "
                f"...) contradicts the order or the numbers of the stations ({stations}, ...); "
                "check that each row is its station's, or add a column file"
            )
    return None


def _is_counter(cells: list[str]) -> bool:
    """Return whether a column may number the stations, whatever its heading or its language."""
    return len(cells) > 2 and all(map(str.isdecimal, cells))


def _report_slip(
    path: Path, table: Table, column: int, of_files: list[Decimal], files: list[Path]
) -> None:
    """Warn of a repeated or missing number in a column that otherwise follows the files."""
    if len(table.rows) != len(files):
        return
    of_rows = [name.numbers[-1:] for name in cut_names(table.cells(column))]
    slips = [row for row, number in enumerate(of_files) if of_rows[row] != (number,)]
    if 0 < len(slips) < len(files) / 2:
        line, cells = table.rows[slips[0]]
        warn(
            f"{path}: line {line} is taken for {files[slips[0]].name}, but its "
            f"{table.headings[column]} {cells[column]!r} contradicts that; check the rows"
        )


def _contradicts(
    of_rows: list[Decimal], of_files: list[Decimal] | None, is_station_number: bool
) -> bool:
    """Return whether a column's numbers speak against taking the rows in order."""
    if of_files is None:
        return is_station_number and of_rows != sorted(of_rows)
    if not is_station_number:
        return set(of_rows) == set(of_files)
    from_zero = [Decimal(row) for row in range(len(of_rows))]
    from_one = [number + 1 for number in from_zero]
    if of_rows in (from_zero, from_one) and of_files in (from_zero, from_one):
        return False
    is_in_same_order = np.array_equal(np.argsort(np.array(of_rows)), np.argsort(np.array(of_files)))
    return not is_in_same_order or bool(set(of_rows) & set(of_files))
