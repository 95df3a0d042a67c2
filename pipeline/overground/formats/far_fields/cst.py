"""CST's far-field source files (.ffs), of version 3."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from overground.formats.far_fields.pattern import (
    Line,
    Pattern,
    check_row_count,
    complex_fields,
    frame,
    numbered_lines,
    numbers,
    table,
    whole_count,
)
from overground.formats.text import read_text
from overground_solver import InputError


class _Sample(NamedTuple):
    """The header's entry for one frequency. Powers are in watts, and negative if not known."""

    radiated: float
    accepted: float
    stimulated: float
    frequency: float

    def efficiency(self, supplied: float) -> float | None:
        return self.radiated / supplied if self.radiated > 0 and supplied > 0 else None


def _next(lines: Iterator[Line]) -> Line:
    line = next(lines, None)
    if line is None:
        raise InputError("the file is cut short; export or copy it again")
    return line


def read_ffs(path: Path) -> list[Pattern]:
    lines = (line for line in numbered_lines(read_text(path)) if not line.text.startswith("//"))
    version, kind = _next(lines), _next(lines)
    if not version.text.startswith("3"):
        raise InputError(
            f"line {version.number}: expected the version 3.0, not {version.text!r:.40}; "
            "export it from CST as a farfield source"
        )
    if kind.text.lower() != "farfield":
        raise InputError(f"its data type is {kind.text!r:.40}; export it as Farfield")
    line = _next(lines)
    count = whole_count(numbers(line, 1)[0], line)
    # The position is where the pattern's origin lies in the model. Heights are measured to it.
    _, z_axis, x_axis = (numbers(_next(lines), 3) for _ in range(3))
    axes = frame(x_axis, z_axis, "z")
    samples = [
        _Sample(*(float(numbers(_next(lines), 1)[0]) for _ in _Sample._fields))
        for _ in range(count)
    ]

    patterns = []
    for sample in samples:
        line = _next(lines)
        phi_count, theta_count = (whole_count(value, line) for value in numbers(line, 2))
        block = list(islice(lines, min(phi_count * theta_count, 2**31)))
        check_row_count(len(block), phi_count * theta_count)
        rows = table(block, 6)
        pattern = Pattern(
            sample.frequency,
            theta=rows[:, 1],
            phi=rows[:, 0],
            fields=complex_fields(rows[:, 2:]),
            radiation_efficiency=sample.efficiency(sample.accepted),
            total_efficiency=sample.efficiency(sample.stimulated),
            axes=axes,
        )
        patterns.append(pattern)
    if extra := next(lines, None):
        raise InputError(f"line {extra.number}: the file goes on after its last far field")
    return patterns
