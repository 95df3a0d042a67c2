"""Delimited text as instruments and spreadsheets save it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from overground.formats.text import read_text
from overground_solver import InputError
from overground_solver.common import Array

_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ’]*([eE][-+]?\d+)?")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_UNIT = re.compile(r"(.*?)\s*[(\[]([^)\]]*)[)\]]")
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|.?Hz|dB|rad|%|.?[ms]|.?S/c?m|k?m/[hs]|ft|in|UTC|-|"
    r"(deg(rees)?|°)?[ _]?([NSEWC]|north|south|east|west)?"
)
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}")

Row = tuple[int, list[str]]


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell)) and not _DATE.fullmatch(cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def name_and_unit(heading: str) -> tuple[str, str]:
    match = _UNIT.fullmatch(heading)
    return (match[1], match[2].strip()) if match else (heading, "")


def _grouped(mark: str) -> re.Pattern[str]:
    """Numbers in which this mark may be separating thousands."""
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^{mark}\deE]\d*)?")


_GROUPED = {mark: _grouped(mark) for mark in ".,"}
_SPACED = _grouped(" '’")


@dataclass(frozen=True)
class Table:
    headings: list[str]  # empty if the file has none
    rows: list[Row]  # line number and cells

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    @cached_property
    def _decimal_mark(self) -> str | None:
        numbers = [(line, cell) for line, cells in self.rows for cell in cells if is_number(cell)]
        evidence = {
            mark: next(
                (
                    f"{cell!r} on line {line}"
                    for line, cell in numbers
                    if mark in cell and not _GROUPED[mark].fullmatch(cell)
                ),
                None,
            )
            for mark in ".,"
        }
        if evidence["."] and evidence[","]:
            raise InputError(
                f"{evidence['.']} and {evidence[',']} have different decimal marks; use one throughout"
            )
        return next((mark for mark in evidence if evidence[mark]), None)

    def _number(self, line: int, cell: str) -> float:
        if is_missing(cell):
            return np.nan
        mark = self._decimal_mark
        if mark is None and "," in cell and is_number(cell):
            if cell.count(",") == 1:
                raise InputError(
                    f"line {line}: the comma in {cell!r} may mark decimals or thousands; use a decimal point"
                )
            mark = "."
        plain = re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell
        plain = plain.replace(".", "").replace(",", ".") if mark == "," else plain.replace(",", "")
        try:
            if is_number(cell):
                return float(plain)
        except ValueError:
            pass
        raise InputError(
            f"line {line}: {cell!r} is not a number; give a plain number, with any unit in the heading"
        )

    def numbers(self, column: int) -> Array:
        """Empty cells are NaN."""
        return np.array([self._number(line, cells[column]) for line, cells in self.rows])


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [
                re.sub(r"^=\"(.*)\"$|^'(?=[-+=@\d])", lambda m: m[1] or "", cell.strip())
                for cell in cells
            ]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; save it again as CSV") from None
    return rows


def _is_comment(cells: list[str]) -> bool:
    """A heading "#", a label "#7" and a spreadsheet's "#DIV/0!" are cells, and their rows must not be lost."""
    return cells[0].startswith(("!", "#", "%", "//")) and not re.fullmatch(
        r"#(\d*|N/A|[A-Z/0]+[!?])", cells[0]
    )


def _holds_data(cells: list[str]) -> bool:
    return not _is_comment(cells) and any(is_number(cell) or _DATE.match(cell) for cell in cells)


def _delimiter(text: str) -> str:
    """The one that gives most rows of numbers. Decimal commas make false columns, so the comma comes late."""
    if declared := re.match(r"\"?sep=(.)", text):
        return declared[1]
    tail = "\n".join(text.strip().split("\n")[-200:])
    counts: dict[str, float] = {
        mark: sum(len(cells) > 1 and _holds_data(cells) for _, cells in _rows(tail, mark))
        for mark in ";\t|, "
    }
    if all(
        re.fullmatch(r"([-+]?\d+,\d+([eE][-+]?\d+)? *){2,}", line.strip())
        for line in tail.split("\n")[-2:]
    ):
        return " "
    counts[" "] /= 3  # titles and dates hold spaces too
    return next(mark for mark, count in counts.items() if count >= 0.7 * max(counts.values()))


def _holds_units(cells: list[str]) -> bool:
    return all(_UNIT_CELL.fullmatch(cell) for cell in cells)


def _headings(rows: list[Row], width: int) -> tuple[list[str], int]:
    """From the rows above the first full row of data: the headings, and the index of the row after them."""
    for index in reversed(range(len(rows))):
        cells = rows[index][1]
        if len(cells) >= width and not _holds_data(cells) and not (index and _holds_units(cells)):
            names = [unicodedata.normalize("NFKC", cell.lstrip("!#% ") or cell) for cell in cells]
            below = rows[index + 1][1] if index + 1 < len(rows) else []
            if not below or not _holds_units(below):
                return names, index + 1
            units = [cell.strip("()[]-") for cell in below] + [""] * len(names)
            return [
                f"{n} ({u})" if u and not name_and_unit(n)[1] else n
                for n, u in zip(names, units, strict=False)
            ], index + 2
    return [], len(rows)


def read_table(path: Path) -> Table:
    """The block of data rows, and the last row of words above it. Titles, comments and END are passed over."""
    text = read_text(path)
    rows = _rows(text, _delimiter(text))
    data = {
        index: (len(cells), sum(map(is_number, cells)))
        for index, (_, cells) in enumerate(rows)
        if _holds_data(cells)
    }
    if not data:
        raise InputError("it holds no rows of numbers")
    width, numeric = Counter(data.values()).most_common(1)[0][0]
    headings, start = _headings(
        rows[: next(i for i, own in data.items() if own[0] >= width and own[1] >= numeric)], width
    )
    body = [row for row in rows[start:] if not _is_comment(row[1])]
    while len(body[-1][1]) < width and not _holds_data(body[-1][1]):
        body.pop()
    width = len(headings) or width
    for line, cells in body:
        if len(cells) > width:
            raise InputError(
                f"line {line} has {len(cells)} cells, not {width}; with decimal commas, separate cells by ;"
            )
    return Table(headings, [(line, cells + [""] * (width - len(cells))) for line, cells in body])
