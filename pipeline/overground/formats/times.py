"""Dates and times in a table, where their spelling leaves no doubt."""

import re
from datetime import UTC, datetime

import numpy as np

from overground.formats.cells import is_missing
from overground.formats.tables import Table
from overground_solver import InputError
from overground_solver.common import Array, Real

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SECONDS_IN = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
_YEAR_FIRST = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
_WITH_DOTS = r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})"
_MONTH_NAMED = r"(?P<day>\d\d?)[- ](?P<month>[A-Za-z]{3})[a-z]*[- ](?P<year>\d{4})"
_DAY_FIRST = r"(?P<day>\d\d?)[-/](?P<month>\d\d?)[-/](?P<year>\d{4})"
_MONTH_FIRST = r"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/](?P<year>\d{4})"


def _forms_of(cells: list[str]) -> list[str]:
    """Return the patterns of a column's dates. 03/04/2026 is read only if a day exceeds 12."""
    forms = [_YEAR_FIRST, _WITH_DOTS, _MONTH_NAMED]
    possible = []
    for form in (_DAY_FIRST, _MONTH_FIRST):
        matches = filter(None, (re.match(form, cell) for cell in cells))
        if all(int(match["month"]) <= 12 for match in matches):
            possible.append(form)
    return forms + possible if len(possible) == 1 else forms


def _in_24_hours(cell: str) -> str:
    def converted(match: re.Match[str]) -> str:
        hour = int(match[1]) % 12 + (12 if match[3].lower() == "p" else 0)
        return f"{hour:02}{match[2]}"

    return re.sub(r"(?i)(?<![\d:])(0?[1-9]|1[0-2])(:[\d:.]+) ?([ap])m\b", converted, cell)


def _as_iso(cell: str, forms: list[str]) -> str:
    for form in forms:
        if match := re.match(form, cell):
            month = match["month"].lower()
            number = _MONTHS.index(month) + 1 if month in _MONTHS else month
            clock = re.sub(r"^ (?=\d:)", " 0", cell[match.end() :]).replace(" UTC", "Z")
            return f"{match['year']}-{number:0>2}-{match['day']:0>2}{clock}"
    return cell


def _parse_time(line: int, cell: str, forms: list[str]) -> np.datetime64:
    if is_missing(cell):
        return np.datetime64("NaT", "us")
    try:
        moment = datetime.fromisoformat(_as_iso(_in_24_hours(cell), forms))
        if moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise InputError(
            f"line {line}: the date {cell!r} can be read in more than one way, or none; "
            "write it as 2026-05-31 14:30:00"
        ) from None
    return np.datetime64(moment, "us")


def times_since(values: Real, unit: str) -> Array | None:
    """Return numbers in a unit such as "days since 2026-01-01" as dates, or None for another."""
    match = re.fullmatch(rf"({'|'.join(_SECONDS_IN)})s? since (.+)", unit)
    if not match:
        return None
    try:
        start = _parse_time(0, match[2], [_YEAR_FIRST])
    except InputError:
        return None
    microseconds = np.round(values * _SECONDS_IN[match[1]] * 1e6)
    return np.asarray(start + microseconds.astype("timedelta64[us]"))


def parse_times(table: Table, column: int) -> Array:
    """Return a column as datetime64, in UTC where a cell gives its zone, and NaT where blank."""
    forms = _forms_of(table.cells(column))
    return np.array([_parse_time(line, cells[column], forms) for line, cells in table.rows])
