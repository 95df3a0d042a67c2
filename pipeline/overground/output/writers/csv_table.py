"""CSV: a row for each station or interval of an inversion, or for each S-parameter."""

import csv
from pathlib import Path

from overground.output.base import TABLE_OPTIONS, Destination, Format, Request
from overground.output.tables import Table, main_table

_FORMULA_STARTS = tuple("=+-@\t\r\n")


def _harmless(text: str) -> str:
    """Return text that starts like a formula behind an apostrophe, so no spreadsheet runs it."""
    if text.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{text}"
    return text


def write_table(table: Table, path: Path) -> None:
    # Excel takes a file for UTF-8 only if it starts with the byte order mark.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(map(_harmless, table.headings))
        writer.writerows(table.rows(escape=_harmless))


def write_csv(request: Request, destination: Destination) -> None:
    table = main_table(request)
    with destination.file() as path:
        write_table(table, path)


CSV = Format(write_csv, TABLE_OPTIONS)
