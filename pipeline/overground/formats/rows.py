"""Cutting delimited text into rows of cells, whatever separates them."""

import csv
import io
import re

from overground.formats.cells import is_value
from overground_solver import InputError

Row = tuple[int, list[str]]  # the line's number, counted from 1, and its cells

# In order of preference. Decimal commas make false columns, so the comma comes late.
_DELIMITERS = ";\t|, "
_SAMPLE_LINES = 200  # from the end of the file, where there are no titles
_GOOD_ENOUGH = 0.7  # of the best delimiter's score, for one that is preferred to it
_WEIGHT_OF_SPACES = 1 / 3  # titles and dates hold spaces too

# Spreadsheets keep a cell as text by writing ="007" or '-3.
_TEXT_GUARD = re.compile(r"^=\"(.*)\"$|^'(?=[-+=@\d])")
# A heading "#", a label "#7" and a spreadsheet's "#DIV/0!" are cells, not comments.
_CELL_WITH_HASH = re.compile(r"#(\d*|N/A|[A-Z/0]+[!?])")
_COMMA_NUMBER = r"[-+]?\d+,\d+([eE][-+]?\d+)?"


def is_comment(cells: list[str]) -> bool:
    """Return whether the row begins with one of the usual marks of a comment."""
    first = cells[0]
    return first.startswith(("!", "#", "%", "//")) and not _CELL_WITH_HASH.fullmatch(first)


def holds_data(cells: list[str]) -> bool:
    """Return whether the row holds a value, and so is no title, heading or comment."""
    return not is_comment(cells) and any(map(is_value, cells))


def _unguarded(cell: str) -> str:
    if cell.startswith(("=", "'")):
        return _TEXT_GUARD.sub(lambda match: match[1] or "", cell)
    return cell


def _cut(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for raw_cells in reader:
            cells = [_unguarded(cell.strip()) for cell in raw_cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; save it again as CSV") from None
    return rows


def _is_one_column(lines: list[str]) -> bool:
    """Return whether the lines are a heading without a comma, above one number to a line."""
    for count, line in enumerate(reversed(lines)):
        if line.strip() and not re.fullmatch(rf"[-+]?\d+|{_COMMA_NUMBER}", line.strip()):
            is_heading = not re.search(r"[,;\t|]", line) and not holds_data(line.split())
            return count > 0 and is_heading
    return False


def _find_delimiter(text: str) -> str:
    """Return the delimiter that the file declares, or the one that gives most rows of values."""
    if declared := re.match(r"\"?sep=(.)", text):
        return declared[1]
    lines = text.strip().split("\n")
    if _is_one_column(lines):
        return ";"
    if all(re.fullmatch(rf"{_COMMA_NUMBER}( +{_COMMA_NUMBER})+", x.strip()) for x in lines[-2:]):
        return " "
    sample = "\n".join(lines[-_SAMPLE_LINES:])
    scores: dict[str, float] = {}
    for delimiter in _DELIMITERS:
        rows = _cut(sample, delimiter) if delimiter in sample else []
        scores[delimiter] = sum(len(cells) > 1 and holds_data(cells) for _, cells in rows)
    scores[" "] *= _WEIGHT_OF_SPACES
    enough = _GOOD_ENOUGH * max(scores.values())
    return next(delimiter for delimiter, score in scores.items() if score >= enough)


def _cut_words(line: str, width: int) -> list[str]:
    """Return a line with more words than there are columns as `width` headings, or as a title."""
    line = re.sub(r"^(#|!|%|//)\s+", r"\1", line.strip())
    words = re.split(r"\s+(?![\s(\[])(?![^(\[]*[)\]])", line)  # "x (m)" is one heading
    for cells in (words, re.split(r"\s{2,}|\t", line)):
        if len(cells) == width:
            return [cell.strip('"') for cell in cells]
    return [line]


def _cut_at_spaces(text: str) -> list[Row]:
    """Return the rows of a table in which spaces separate the cells, but may stand in headings."""
    rows = _cut(text, " ")
    lines = text.split("\n")
    width = max((len(cells) for _, cells in rows if holds_data(cells)), default=0)
    for index, (line, cells) in enumerate(rows):
        if len(cells) > width and not holds_data(cells):
            rows[index] = (line, _cut_words(lines[line - 1], width))
    return rows


def split_rows(text: str) -> list[Row]:
    """Return the rows that are not empty, with trimmed cells and no empty cells at their ends."""
    delimiter = _find_delimiter(text)
    return _cut_at_spaces(text) if delimiter == " " else _cut(text, delimiter)
