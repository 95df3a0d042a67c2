"""Latitude and longitude in a table, with the hemisphere in a heading, a cell or another column."""

import re

import numpy as np

from overground.formats.cells import is_missing, is_number, name_and_unit
from overground.formats.tables import Table
from overground.messages import warn
from overground_solver import InputError
from overground_solver.common import Mask, Real

UNITS_OF_COORDINATES = {"latitude": "degrees_north", "longitude": "degrees_east"}

_LIMITS = {"latitude": 90, "longitude": 360}
_SIGNS = {
    "latitude": {"n": 1, "north": 1, "s": -1, "south": -1},
    "longitude": {"e": 1, "east": 1, "w": -1, "west": -1},
}
# Headings that can only mean a hemisphere, and those that mean one when they follow a coordinate.
_SURE_HEADING = re.compile(r"hemi|lat|lon|lng|^n(orth)?\W*(or)?\W*s|^e(ast)?\W*(or)?\W*w")
_VAGUE_HEADING = re.compile(r"(dir|direction|ref|ind|indicator|sign|[nsew]|unnamed.*)?\W*\d*")

_UNSIGNED = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[a-z]*) ?(?P<sign>[-+]?)(?P<degrees>{_UNSIGNED}) ?[°º:d]? ?"
    rf"(?:(?<!\d)(?P<minutes>{_UNSIGNED}) ?['′’:]? ?)?"
    rf"(?:(?<!\d)(?P<seconds>{_UNSIGNED}) ?(?:[\"″”]|''|′′)? ?)?(?P<after>[a-z]*)"
)


def _parse_angle(name: str, line: int, cell: str) -> tuple[float, int]:
    """Return the degrees of "33.91 S" or "33°54'36"", and the sign of its hemisphere or 0."""
    match = _ANGLE.fullmatch(cell.lower())
    if match:
        letters = match["before"] + match["after"]
        parts = [match[part] or "0" for part in ("degrees", "minutes", "seconds")]
        degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
        if max(minutes, seconds) < 60 and (not letters or letters in _SIGNS[name]):
            size = degrees + minutes / 60 + seconds / 3600
            return -size if match["sign"] == "-" else size, _SIGNS[name].get(letters, 0)
    raise InputError(f"line {line}: {cell!r} is not a {name}; give signed decimal degrees")


def _is_plain(cell: str) -> bool:
    return is_missing(cell) or (is_number(cell) and " " not in cell)


def _written_degrees(table: Table, column: int, name: str) -> tuple[Real, Real]:
    """Return a column's degrees as written, and the sign of each cell's hemisphere or 0."""
    cells = table.cells(column)
    if all(map(_is_plain, cells)):
        return table.numbers(column), np.zeros(len(cells))
    angles = [
        (np.nan, 0) if is_missing(cell) else _parse_angle(name, line, cell)
        for (line, _), cell in zip(table.rows, cells, strict=True)
    ]
    degrees, signs = np.array(angles, float).T
    return degrees, signs


def _signs_in(table: Table, column: int, name: str) -> Real | None:
    """Return the sign of each row's hemisphere (0 if blank), or None if the column gives none."""
    if not any(cell[:1].isalpha() for cell in table.cells(column)):
        return None
    signs = []
    for cell in table.cells(column):
        word = cell.lower().rstrip(".")
        if re.fullmatch("[ns][ew]", word):
            word = word[0] if name == "latitude" else word[1]
        signs.append(_SIGNS[name].get(word, 0))
    written = sum(not is_missing(cell) for cell in table.cells(column))
    # A few other words are slips in such a column, and are refused as rows with no hemisphere.
    return np.array(signs, float) if np.count_nonzero(signs) > written / 2 else None


def hemisphere_columns(table: Table, coordinates: dict[str, int]) -> dict[str, int]:
    """Return the column of each coordinate's hemisphere, given the columns of the coordinates.

    A road survey may also have a column of N or W for the direction of travel. So a vague heading
    counts only if both coordinates are followed by such letters.
    """
    headings = [heading.lower().replace("_", " ") for heading in table.headings]
    lettered = {
        name: [c for c in range(table.width) if _signs_in(table, c, name) is not None]
        for name in coordinates
    }
    all_followed = all(column + 1 in lettered[name] for name, column in coordinates.items())
    hemispheres = {}
    for name, column in coordinates.items():
        sure = [c for c in lettered[name] if _SURE_HEADING.search(headings[c])]
        if sure:
            hemispheres[name] = sure[0]
        elif all_followed and (
            len(coordinates) > 1 or _VAGUE_HEADING.fullmatch(headings[column + 1])
        ):
            hemispheres[name] = column + 1
        else:
            _check_unused_letters(table, name, column, lettered[name])
    return hemispheres


def _check_unused_letters(table: Table, name: str, column: int, lettered: list[int]) -> None:
    degrees, signs = _written_degrees(table, column, name)
    if (degrees < 0).any() or signs.any():
        return
    if column + 1 < table.width and {"O", "o"} & set(table.cells(column + 1)):
        raise InputError(f"O may mean east or west; give the {name} in signed degrees")
    for other in lettered:
        letters = _signs_in(table, other, name)
        if letters is not None and (letters < 0).any():
            warn(
                f"the column {table.headings[other]!r} was not taken for the hemisphere of the "
                f"{name}; if it is that, name it {'N/S' if name == 'latitude' else 'E/W'}"
            )


def signed_degrees(table: Table, column: int, name: str, hemisphere: int | None) -> Real:
    """Return a latitude or a longitude in degrees north or east."""
    degrees, signs = _written_degrees(table, column, name)
    unit = name_and_unit(table.headings[column])[1].lower().replace("_", " ")
    unit = re.sub(r"\bd\W*m\W*s\b", "", unit)  # the s of "d:m:s" is not south
    if re.search(r"dd\.?mm", unit) and all(map(_is_plain, table.cells(column))):
        raise InputError(f"the {name} has minutes packed into it ({unit}); give decimal degrees")
    if re.fullmatch(r"rad(ians?)?", unit):
        degrees = np.degrees(degrees)
    if np.nanmax(abs(degrees), initial=0) > _LIMITS[name]:
        raise InputError(f"a {name} is beyond {_LIMITS[name]}; give decimal degrees")

    if hemisphere is not None:
        letters = _signs_in(table, hemisphere, name)
        assert letters is not None
        _refuse_first(table, signs * letters < 0, f"the {name} has two hemispheres")
        signs = np.where(signs == 0, letters, signs)
    # A heading such as (°S) counts southwards; one such as (N/S) or (+N, -S) states no side.
    sides = {_SIGNS[name].get(word) for word in re.findall("[a-z]+", unit)} - {None}
    if sides == {-1}:
        if (degrees < 0).any() or (signs > 0).any():
            raise InputError(
                f"{name} in {unit.upper()} cannot also be negative or of the other hemisphere; "
                "give signed degrees north and east"
            )
        return -degrees

    if (signs < 0).any():
        _refuse_first(table, (signs == 0) & (degrees > 0), f"the {name} lacks its hemisphere")
    _refuse_first(table, (signs > 0) & (degrees < 0), f"the {name}'s sign and hemisphere disagree")
    return np.where(signs < 0, -abs(degrees), degrees)


def _refuse_first(table: Table, is_wrong: Mask, cause: str) -> None:
    if is_wrong.any():
        line, _ = table.rows[is_wrong.argmax()]
        raise InputError(f"line {line}: {cause}; give signed degrees north and east")
