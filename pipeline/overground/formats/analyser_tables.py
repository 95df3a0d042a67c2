"""Cutting an analyser's CSV file into its tables, one for each channel, trace or sweep."""

import re
from collections import Counter
from dataclasses import replace
from itertools import compress, pairwise

from overground.formats.analyser_headings import s_parameter_in
from overground.formats.cells import is_value
from overground.formats.rows import Row, holds_data, is_comment, split_rows
from overground.formats.tables import Table, parse_table


def _opens_a_table(cells: list[str]) -> bool:
    """Return whether a row of words, below some data, names new columns or a new trace."""
    text = ",".join(cells)
    if is_comment(cells) and len(cells) == 1:
        return bool(s_parameter_in(text.upper()) or re.search(r"(?i)\b(trace|channel) ?\d", text))
    return bool(re.search(r"(?i)freq|hz\b|stimulus|^begin\b", text) or s_parameter_in(text.upper()))


def _table_starts(rows: list[Row]) -> list[int]:
    """Return the index of the first row of each table, which may be a line of its title."""
    is_data = [holds_data(cells) for _, cells in rows]
    if is_data == sorted(is_data):  # no words follow any values
        return [0]
    # Settings such as "Range,1e9,2e9" hold values too. A sweep's rows have no words, or else
    # have them where most rows do.
    shapes = [tuple(map(is_value, cells)) for _, cells in rows]
    usual_shape = Counter(compress(shapes, is_data)).most_common(1)[0][0]
    starts = [0]
    end_of_sweep = 0  # the index after the last row of a sweep so far
    is_new = False
    for index, ((_, cells), shape) in enumerate(zip(rows, shapes, strict=True)):
        if not is_data[index]:
            is_new = is_new or (end_of_sweep > 0 and _opens_a_table(cells))
            continue
        is_wide_enough = len(shape) > (1 if end_of_sweep else 2)
        if shape == usual_shape or (all(shape) and is_wide_enough):
            if is_new:
                starts.append(end_of_sweep)
            end_of_sweep = index + 1
            is_new = False
    return starts


def _with_inherited_headings(tables: list[Table]) -> list[Table]:
    """Give a table without headings those of the table before it, unless they name a trace."""
    for index, table in enumerate(tables[1:], 1):
        before = tables[index - 1]
        if table.headings or table.width != before.width:
            continue
        headings = before.headings
        if named := s_parameter_of_title(table):
            headings = [re.sub(r"(?i)s[1-9],?[1-9]", named, heading) for heading in headings]
        tables[index] = replace(table, headings=headings)
    return tables


def s_parameter_of_title(table: Table) -> str | None:
    """Return the S-parameter that the lines above a table name, if they name just one."""
    words = re.findall(r"\bS[1-9],?[1-9]\b", table.title.upper())
    names = {s_parameter_in(word) for word in words}
    return names.pop() if len(names) == 1 else None


def split_tables(text: str) -> list[Table]:
    """Return the tables that follow one another in a file. Most files have one."""
    rows = split_rows(text)
    bounds = [*_table_starts(rows), len(rows)]
    tables = [parse_table(rows[start:stop]) for start, stop in pairwise(bounds)]
    # A line of bare numbers above the first headings belongs to the title.
    if len(tables) > 1 and tables[1].headings and len(tables[0].rows) == 1 < len(tables[1].rows):
        del tables[0]
    return _with_inherited_headings(tables)
