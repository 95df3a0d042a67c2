"""What one cell of a table may hold, and how numbers are spelt in it."""

import re
from collections.abc import Iterable

from overground_solver import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ’]*([eE][-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{2,4}")
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[(\[]([^)\]]*)[)\]]")

# As Python, NumPy, MATLAB and spreadsheets write them: (1+2j), 1 - 2i, 1+-2j, 2j.
_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?\s*([-+]?{_UNSIGNED}\s*(\+-|[-+])\s*|[-+])?{_UNSIGNED}\s*[ij]\s*\)?")

# A latitude or longitude with its hemisphere or its degree sign: 33.91 S, W70.61, 33°54'36".
_ANGLE = re.compile(r"[NSEW] ?\d+[.,°º ][\d.,°º'′’\"″ ]*|[-+]?\d[\d.,°º'′’\"″ :]*[NSEW°º'′’\"″]")


def _grouped_by(marks: str) -> re.Pattern[str]:
    """Return the pattern of numbers in which one of these marks may separate thousands."""
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+([^{marks}\deE]\d*)?")


_GROUPED = {mark: _grouped_by(mark) for mark in ".,"}
_GROUPED_BY_SPACES = _grouped_by(" '’")


def is_missing(cell: str) -> bool:
    """Return whether the cell is empty, or holds a word for "no value"."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Return whether the cell looks like a real number, with any decimal and thousands marks."""
    return bool(_NUMBER.fullmatch(cell)) and not _DATE.fullmatch(cell)


def is_complex(cell: str) -> bool:
    """Return whether the cell is a number with an imaginary part."""
    return bool(_COMPLEX.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether the cell holds a number, a date or an angle, which no heading would."""
    return bool(
        _NUMBER.fullmatch(cell) or _DATE.match(cell) or is_complex(cell) or _ANGLE.fullmatch(cell)
    )


def name_and_unit(heading: str) -> tuple[str, str]:
    """Return ("x", "mm") for "x (mm)" or "x [mm]". The unit is "" if there is none."""
    if match := _NAME_AND_UNIT.fullmatch(heading):
        return match[1], match[2].strip()
    return heading, ""


def find_decimal_mark(cells: Iterable[tuple[int, str]]) -> str | None:
    """Return the decimal mark of these (line, cell), or None if every mark may group thousands."""
    evidence: dict[str, str] = {}
    for line, cell in cells:
        for mark, grouped in _GROUPED.items():
            if mark in evidence or mark not in cell:
                continue
            if is_number(cell) and not grouped.fullmatch(cell):
                evidence[mark] = f"{cell!r} on line {line}"
    if len(evidence) > 1:
        raise InputError(
            f"{evidence['.']} and {evidence[',']} have different decimal marks; use one throughout"
        )
    return next(iter(evidence), None)


def points_may_group(cells: list[str]) -> bool:
    """Return whether cells that show no decimal mark hold both 1.250 and a number such as 750."""
    has_hundreds = any(re.fullmatch(r"[-+]?[1-9]\d\d", cell) for cell in cells)
    return has_hundreds and any(_GROUPED["."].fullmatch(cell) for cell in cells if "." in cell)


def parse_number(cell: str, decimal_mark: str | None) -> float:
    """Return the cell's value, or NaN if it is missing."""
    if is_missing(cell):
        return float("nan")
    complaint = f"{cell!r} is not a number; give a plain number, with any unit in the heading"
    if not is_number(cell):
        raise InputError(complaint)
    if decimal_mark is None and cell.count(",") == 1:
        raise InputError(
            f"the comma in {cell!r} may mark decimals or thousands; use a decimal point"
        )
    plain = re.sub("[ '’]", "", cell) if _GROUPED_BY_SPACES.fullmatch(cell) else cell
    if decimal_mark == ",":
        plain = plain.replace(".", "").replace(",", ".")
    else:
        plain = plain.replace(",", "")
    try:
        return float(plain)
    except ValueError:
        raise InputError(complaint) from None


def parse_complex(cell: str) -> complex:
    """Return the value of a cell for which `is_complex` holds."""
    plain = re.sub(r"[\s()]", "", cell).replace(",", ".").replace("+-", "-")
    return complex(plain[:-1] + "j")
