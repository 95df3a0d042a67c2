"""A table of text with one trace to a row, such as GSSI's CSV export."""

import re
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from overground.formats.cells import find_decimal_mark, points_may_group
from overground.formats.columns import column_name, parse_columns
from overground.formats.radar.base import (
    COLUMN_UNITS,
    MAX_SAMPLES,
    RadarFile,
    Rows,
    check_channel,
    checked_interval,
)
from overground.formats.radar.records import read_part
from overground.formats.rows import Row, split_rows
from overground.formats.tables import Table, is_number, parse_table
from overground.formats.text import read_text
from overground_solver import InputError
from overground_solver.common import Index, Real

MIN_COLUMNS = 16  # fewer cannot be a trace, so the table must have its traces in columns
LARGE_BYTES = 1_000_000  # a larger table of plain numbers is read a page at a time
PAGE_ROWS = 256
MAX_COUNTERS = 3  # columns before the samples: number, distance and time
CLEARLY_MORE = 5
SURE_RISE = 8  # rows; noise does not rise evenly over so many

_DECIMAL_POINT = re.compile(rb"\.(?!\d{3}(?![\deE]))|(?<!\d)0\.|\d{4}\.")  # cannot mark thousands


@dataclass(frozen=True, eq=False)
class _InMemory:
    values: Real

    def __call__(self, start: int, stop: int) -> Real:
        return self.values[start:stop]


@dataclass(frozen=True, eq=False)
class _Pages:
    """A table of plain numbers, with the bytes at which its pages of rows start and end."""

    path: Path
    delimiter: str | None
    starts: Index

    def __call__(self, start: int, stop: int) -> Real:
        first, last = start // PAGE_ROWS, -(-stop // PAGE_ROWS)
        raw = read_part(self.path, self.starts[first], self.starts[last] - self.starts[first])
        lines = [line for line in raw.split(b"\n") if line.strip()]
        skipped = first * PAGE_ROWS
        return _parse(lines[start - skipped : stop - skipped], self.delimiter)


@dataclass(frozen=True)
class _Inner:
    """A table without its first rows and columns."""

    table: Rows
    rows: int
    columns: int

    def __call__(self, start: int, stop: int) -> Real:
        return self.table(start + self.rows, stop + self.rows)[:, self.columns :]


@dataclass(frozen=True)
class _Contents:
    table: Rows
    count: int  # rows
    columns: dict[str, Rows]  # the traces' places


def _may_be_grouped(page: list[bytes]) -> bool:
    text = b"".join(page)
    return b"." in text and not _DECIMAL_POINT.search(text)


def _parse(lines: list[bytes], delimiter: str | None) -> Real:
    texts = [line.decode("utf-8-sig").strip().rstrip(",;") for line in lines]
    return np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)


def _paged(path: Path) -> _Contents | None:
    """Return the table, or None unless it is all plain numbers."""
    head = read_part(path, 0, 1000)
    delimiter = next((mark for mark in ";," if mark.encode() in head), None)
    starts, count, widths = [0], 0, set()
    with path.open("rb") as file:
        rows = (line for line in iter(file.readline, b"") if line.strip())
        while page := list(islice(rows, PAGE_ROWS)):
            if _may_be_grouped(page):
                return None
            try:
                widths.add(_parse(page, delimiter).shape[1])
            except ValueError:
                return None
            starts.append(file.tell())
            count += len(page)
    if len(widths) != 1:
        return None
    return _Contents(_Pages(path, delimiter, np.array(starts)), count, {})


def _is_axis(cells: list[str]) -> bool:
    """Return whether a row ends in evenly rising numbers, as a row of times does."""
    try:
        return _rises_evenly(np.array(cells[-MIN_COLUMNS:], float))
    except ValueError:
        return False


def _without_thousands(table: Table) -> Table:
    """Return the table without its points or commas, if so many cells show no decimal mark."""
    cells = [(line, cell) for line, row in table.rows for cell in row]
    if find_decimal_mark(cells) or not points_may_group([c.replace(",", ".") for _, c in cells]):
        return table
    rows = [(line, [re.sub("[.,]", "", cell) for cell in row]) for line, row in table.rows]
    return replace(table, rows=rows)


def _named_columns(rows: list[Row], table: Table) -> dict[int, str]:
    """Return the headings, such as "Distance (m)", that stand out among numbered samples."""
    above = [cells for line, cells in rows if line < table.rows[0][0]]
    headings = table.headings or (above[-1] if above else [])
    named = {index: text for index, text in enumerate(headings) if not re.search(r"\d", text)}
    return named if len(headings) == table.width > 2 * len(named) else {}


def _coordinates(table: Table, named: dict[int, str]) -> dict[str, Rows]:
    """Return those of the named columns that give the traces' places."""
    if not any(column_name(heading) in COLUMN_UNITS for heading in named.values()):
        return {}
    rows = [(line, [cells[index] for index in named]) for line, cells in table.rows]
    return {
        name: _InMemory(column.values)
        for name, column in parse_columns(Table(list(named.values()), rows)).items()
        if column.unit is not None and column.unit == COLUMN_UNITS.get(name)
    }


def _whole(path: Path) -> _Contents:
    """Return a table as a person or a spreadsheet may have saved it."""
    text = read_text(path)
    rows = split_rows(text)
    table = parse_table(rows)
    # A damaged first trace looks like a title. Left out in silence, it would shift all stations.
    for number, line in enumerate(text.split("\n")[: table.rows[0][0] - 1], 1):
        cells = [cell.strip('"') for cell in re.split(r"[,;\s]+", line) if cell]
        numeric = sum(map(is_number, cells))
        if numeric >= max(MIN_COLUMNS, 0.9 * len(cells)) and not _is_axis(cells):
            raise InputError(
                f"line {number} is neither a whole trace nor a heading in words; mend or delete it"
            )
    named = _named_columns(rows, table)
    unnamed = [
        (line, [cell for index, cell in enumerate(cells) if index not in named])
        for line, cells in table.rows
    ]
    samples = _without_thousands(Table([], unnamed))
    values = np.stack([samples.numbers(column) for column in range(samples.width)], axis=1)
    return _Contents(_InMemory(values), len(values), _coordinates(table, named))


def _rises_evenly(values: Real) -> bool:
    steps = np.diff(values)
    return len(steps) >= 2 and bool(steps[0] > 0 and (abs(steps / steps[0] - 1) < 0.1).all())


def _is_counter(column: Real) -> bool:
    """Return whether a column numbers the traces, or gives their distance or their time."""
    is_numbered = len(column) > 2 and column[0] in (0, 1) and (np.diff(column) == 1).all()
    return bool(is_numbered or (len(column) >= SURE_RISE and _rises_evenly(column)))


def _has_traces_in_columns(values: Real) -> bool:
    """Return whether the columns, and not the rows, share a pulse."""
    if len(values) < MIN_COLUMNS:
        return False
    typical_row, typical_column = (np.median(np.nan_to_num(values), axis) for axis in (0, 1))
    # Rows whose offsets differ also share a pattern, but not one that is smooth from row to row.
    is_smooth = np.diff(typical_column).std() < typical_column.std()
    return bool(is_smooth and np.ptp(typical_column) > CLEARLY_MORE * np.ptp(typical_row))


def read_trace_table(path: Path, channel: int, interval: float | None) -> RadarFile:
    check_channel(channel)
    if interval is None:
        raise InputError(
            "a table of traces does not give the time between its samples; "
            'give it, as in interval = "20 ps"'
        )
    paged = _paged(path) if path.stat().st_size > LARGE_BYTES else None
    contents = paged or _whole(path)
    table, count = contents.table, contents.count
    top = table(0, min(count, PAGE_ROWS))
    if not MIN_COLUMNS <= top.shape[1] <= MAX_SAMPLES:
        raise InputError(
            f"its rows have {top.shape[1]} values, where a trace has {MIN_COLUMNS} to "
            f"{MAX_SAMPLES}; put one trace in each row"
        )
    # Spreadsheets and data frames add a row of times and a column of numbers, which are no signal.
    heading_rows = int(count > 1 and _rises_evenly(top[0, 1:]) and not _rises_evenly(top[1, 1:]))
    counters = len(list(takewhile(_is_counter, top[heading_rows:].T[:MAX_COUNTERS])))
    if _has_traces_in_columns(top[heading_rows:, counters:]):
        raise InputError("its traces run down its columns; put one trace in each row")
    return RadarFile(
        path,
        "table of traces",
        count - heading_rows,
        top.shape[1] - counters,
        checked_interval(interval),
        _Inner(table, heading_rows, counters),
        {} if heading_rows else contents.columns,
    )
