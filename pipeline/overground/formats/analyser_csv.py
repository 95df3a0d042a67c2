"""Network analysers' CSV exports."""

import re
from pathlib import Path

import numpy as np

from overground.formats.tables import Table, read_table
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Array

_ROLES = {
    "re": "re|real",
    "im": "im|imag|imaginary",
    "rad": "rad|radians?",
    "deg": "deg|degrees?|ang|angle|phase|arg|pha?s?",
    "db": "db|logmag|log",
    "lin": "mag|magnitude|lin|linmag|linear|abs|amplitude",
}
_FORMATS = {"ri": ("re", "im"), "ma": ("lin", "deg"), "db": ("db", "deg")}
_ANY_ROLE = rf"(?<![a-z])({'|'.join(_ROLES.values())})(?![a-z])"


def frequency_column(table: Table, stated_unit: str | None) -> tuple[int, Array]:
    """Which column holds the frequency, and its values in Hz."""
    headings = [heading.lower() for heading in table.headings]
    column = next(
        (index for index, text in enumerate(headings) if re.search(r"freq|hz\b|stimulus", text)), 0
    )
    match = re.search(r"([kmgt]?hz)(?![a-z])", headings[column]) if headings else None
    if not match and not stated_unit:
        raise InputError(
            'the frequency has no unit; put it in the heading, as "Frequency (MHz)", or set data.frequency_unit'
        )
    values = table.numbers(column)
    if not np.isfinite(values).all():
        raise InputError(
            f"line {table.rows[np.isfinite(values).argmin()][0]} has no frequency; complete or remove it"
        )
    return column, values * to_si(f"1 {match[1] if match else stated_unit}", "Hz")


def _role_and_trace(heading: str) -> tuple[str | None, str]:
    text = (
        re.sub(r"(?i)(?<=[a-z])(s\d\d)|(?<=\d)(?=[a-z])", r" \1", heading)
        .lower()
        .replace("°", " deg")
    )
    role = next(
        (
            role
            for role, words in _ROLES.items()
            if re.search(rf"(?<![a-z])({words})(?![a-z])", text)
        ),
        None,
    )
    return role, re.sub(r"[\s()\[\]\":_]+", " ", re.sub(_ANY_ROLE, "", text)).strip().upper()


def _trace_name(text: str, taken: list[str]) -> str:
    match = re.search(r"S ?(\d),?(\d)(?!\d)", text)
    return f"S{match[1]}{match[2]}" if match and f"S{match[1]}{match[2]}" not in taken else text


def _complex(parts: dict[str, Array]) -> Array | None:
    if {"re", "im"} <= parts.keys():
        return np.asarray(parts["re"] + 1j * parts["im"])
    if not (parts.keys() & {"db", "lin"} and parts.keys() & {"deg", "rad"}):
        return None
    if "db" not in parts and (parts["lin"] < 0).any():
        raise InputError("a magnitude is negative; if it is in dB, say so in its heading")
    size = 10 ** (parts["db"] / 20) if "db" in parts else parts["lin"]
    return np.asarray(
        size * np.exp(1j * (parts["rad"] if "rad" in parts else np.radians(parts["deg"])))
    )


def _unnamed(columns: list[Array], stated_format: str | None) -> dict[str, Array]:
    if len(columns) < 2 or not np.nan_to_num(columns[1]).any():
        return {"lin": columns[0]} if columns else {}
    if len(columns) > 2:
        raise InputError(
            'the headings do not say what each column is; name them as "S11 re", "S11 im", "S21 dB", "S21 deg"'
        )
    # Only a real part is small and takes both signs; anything else could be dB or a magnitude.
    if not stated_format and not (
        np.nanmax(np.abs(columns)) < 1.5 and np.nanmin(columns[0]) < 0 < np.nanmax(columns[0])
    ):
        raise InputError(
            'the headings do not say what the two columns are; set data.format to "ri", "ma" or "db"'
        )
    return dict(zip(_FORMATS[stated_format or "ri"], columns, strict=True))


def read_analyser_csv(
    path: Path, stated_unit: str | None, stated_format: str | None
) -> tuple[Array, dict[str, Array | None]]:
    """Frequencies and traces by name. A trace that lacks its phase is None; one with no name is called ""."""
    table = read_table(path)
    width = len(table.rows[0][1])
    described = [_role_and_trace(heading) for heading in table.headings] or [(None, "")] * width
    parts: dict[str, dict[str, Array]] = {}
    for column, (role, trace) in enumerate(described):
        if role and not re.search(r"FREQ|HZ\b", trace):
            owner = trace or next(
                reversed(parts), ""
            )  # a bare "Phase" belongs to the column before it
            if role in parts.setdefault(owner, {}):
                raise InputError(
                    f"two columns are both {table.headings[column]!r}; name each trace in its headings"
                )
            parts[owner][role] = table.numbers(column)
    if not parts:
        parts[
            _trace_name(described[-1][1], []) if re.search(r"S\d\d", described[-1][1]) else ""
        ] = _unnamed([table.numbers(column) for column in range(1, width)], stated_format)
    traces: dict[str, Array | None] = {}
    for name, own in parts.items():
        traces[_trace_name(name, list(traces))] = _complex(own)
    if all(trace is None for trace in traces.values()):
        raise InputError(
            "it holds magnitudes only; export real and imaginary parts, or dB and angle"
        )
    return frequency_column(table, stated_unit)[1], traces
