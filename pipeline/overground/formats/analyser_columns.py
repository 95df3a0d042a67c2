"""Joining the columns of an analyser's CSV file into complex traces."""

import re
from dataclasses import dataclass, field

import numpy as np

from overground.formats.analyser_headings import parse_heading, s_parameter_in
from overground.formats.polar import looks_like_radians, mostly_negative
from overground.formats.tables import Table
from overground_solver import InputError
from overground_solver.common import Array, Complex, Real

MAGNITUDES_ONLY = "holds magnitudes only; export real and imaginary parts, or dB and angle"

_PARTS_OF_FORMATS = {"ri": ("re", "im"), "ma": ("lin", "phase"), "db": ("db", "phase")}
_ODD_UNIT = re.compile(r"(?i)[(\[] ?(mU|%|mrad|gon|turns|cycles) ?[)\]]")
_MOST_UNNAMED = 32  # columns, as of a four-port
_LARGEST_REAL_PART = 1.5  # a passive S-parameter is at most 1; uncorrected ones exceed it a little


@dataclass
class Columns:
    """A table's columns, sorted by what they hold."""

    # By trace and then by part: "complex", or a part that `parse_heading` knows.
    parts: dict[str, dict[str, Array]] = field(default_factory=dict)
    reference: Complex | None = None  # [row], ohms
    others: list[int] = field(default_factory=list)


def sort_columns(table: Table, frequency: int, stated_format: str | None) -> Columns:
    """Return what each column holds, apart from the column of the frequency."""
    columns = Columns()
    headings = table.headings or [""] * table.width
    for index, text in enumerate(headings):
        if index == frequency:
            continue
        heading = parse_heading(text)
        part = "complex" if table.is_complex(index) else heading.part
        if heading.is_reference:
            ohms = table.complex_numbers(index) * (1j if part == "im" else 1)
            columns.reference = ohms if columns.reference is None else columns.reference + ohms
            continue
        if part is None or re.search(r"FREQ|HZ\b", heading.trace):
            columns.others.append(index)
            continue
        if re.search(r"(?i)db10\(", text):
            raise InputError(f"{text!r} is 10 log|S|; export dB(S), or real and imaginary parts")
        # A bare "Phase" belongs to the column before it.
        owner = heading.trace or next(reversed(columns.parts), "")
        parts = columns.parts.setdefault(owner, {})
        values: Array = table.complex_numbers(index) if part == "complex" else table.numbers(index)
        if unit := _ODD_UNIT.search(text):
            raise InputError(
                f"{text!r} is in {unit[1]}; export plain magnitudes or dB, and degrees or radians"
            )
        if part not in parts:
            parts[part] = values
        elif not _is_same_phase(part, parts[part], values):
            raise InputError(
                f"two columns are both {text!r}, so it holds several traces or sweeps; "
                "name each in its headings, and choose one with data.traces"
            )
    if not columns.parts:
        _take_unnamed(table, columns, stated_format)
    if not table.headings:
        columns.others = []
    _pair_lone_columns(columns.parts)
    return columns


def _pair_lone_columns(parts: dict[str, dict[str, Array]]) -> None:
    """Join two columns of one S-parameter under two names, as "Trc1 S11 dB" and "Trc2 S11 deg"."""
    lone: dict[str | None, list[str]] = {}
    for name, columns in parts.items():
        if len(columns) == 1 and "complex" not in columns:
            lone.setdefault(s_parameter_in(name), []).append(name)
    pairs = [names for s_parameter, names in lone.items() if s_parameter and len(names) == 2]
    if len(parts) == 2 and "" in lone.get(None, []) and sum(map(len, lone.values())) == 2:
        pairs = [sorted(parts, reverse=True)]  # a bare "Phase" stood first
    for kept, other in pairs:
        if parts[kept].keys() != parts[other].keys():
            parts[kept] |= parts.pop(other)


def _is_same_phase(part: str, first: Real, second: Real) -> bool:
    """Return whether two columns are one phase, wrapped and unwrapped."""
    if part not in ("phase", "deg", "rad"):
        return False
    difference = first - second if part == "rad" else np.radians(first - second)
    return bool(np.allclose(np.exp(1j * difference), 1, atol=1e-2))


def _take_unnamed(table: Table, columns: Columns, stated_format: str | None) -> None:
    """Take the other columns for one trace, since no heading names a part."""
    values = [table.numbers(index) for index in columns.others]
    name = parse_heading(table.headings[-1]).trace if table.headings else ""
    name = name if re.search(r"S\d\d", name) else ""
    columns.others = []
    if len(values) < 2 or not np.nan_to_num(values[1]).any():
        columns.parts[name] = {}
        return
    if len(values) > _MOST_UNNAMED:
        raise InputError(
            "the headings do not say what each column is; if each row is a pulse radar's trace, "
            'give the time between its samples, as in data.interval = "20 ps"'
        )
    if len(values) > 2:
        raise InputError(
            "the headings do not say what each column is; "
            'name them as "S11 re", "S11 im", "S21 dB", "S21 deg"'
        )
    # Only a real part is small and takes both signs; anything else could be dB or a magnitude.
    is_small = np.nanmax(np.abs(values)) < _LARGEST_REAL_PART
    takes_both_signs = (values[0] < 0).any() and (values[0] > 0).any()
    if not stated_format and not (is_small and takes_both_signs):
        raise InputError(
            "the headings do not say what the two columns are; "
            'set data.format to "ri", "ma" or "db"'
        )
    parts = _PARTS_OF_FORMATS[stated_format or "ri"]
    columns.parts[name] = dict(zip(parts, values, strict=True))


def _magnitude(parts: dict[str, Array], stated_format: str | None) -> Real | None:
    """Return the linear magnitude, or None if no column gives it."""
    if "db" in parts:
        return np.asarray(10 ** (parts["db"] / 20))
    if "loss" in parts:
        # A loss is −20 log|S|, but many instruments show it with the sign of a gain.
        gain = parts["loss"] if mostly_negative(parts["loss"]) else -parts["loss"]
        return np.asarray(10 ** (gain / 20))
    magnitude = parts.get("lin", parts.get("magnitude"))
    if magnitude is None:
        return None
    if "lin" not in parts:
        plainly_db = stated_format != "ma" and mostly_negative(magnitude)
        if stated_format == "db" or plainly_db:
            return np.asarray(10 ** (magnitude / 20))
    if (magnitude < 0).any():
        raise InputError(
            "has a negative magnitude; if it is in dB, say so in its heading "
            'or set data.format = "db"'
        )
    return magnitude


def _from_polar(magnitude: Real, radians: Real) -> Complex:
    return np.asarray(magnitude * np.exp(1j * radians), complex)


def join_parts(parts: dict[str, Array], stated_format: str | None) -> tuple[Complex, list[str]]:
    """Return a trace [row] and any doubts about it. Complaints continue from the trace's name."""
    if "complex" in parts:
        return parts["complex"], []
    if "re" in parts and "im" in parts:
        return parts["re"] + 1j * parts["im"], []
    if not parts.keys() & {"rad", "deg", "phase"}:
        if parts.keys() & {"re", "im"}:
            raise InputError("lacks its real or its imaginary part; export both")
        raise InputError(MAGNITUDES_ONLY)
    magnitude = _magnitude(parts, stated_format)
    if magnitude is None:
        raise InputError("has a phase but no magnitude; export both, under the same name")
    if "rad" in parts:
        return _from_polar(magnitude, parts["rad"]), []

    degrees = parts["deg"] if "deg" in parts else parts["phase"]
    doubts = []
    if looks_like_radians(magnitude, degrees):
        if "deg" not in parts:
            raise InputError(
                "has a phase with no unit that looks like radians; "
                'say which it is in the heading, as "S11 phase (rad)" or "S11 phase (deg)"'
            )
        doubts.append("its phase is said to be in degrees, but looks like radians")
    return _from_polar(magnitude, np.radians(degrees)), doubts
