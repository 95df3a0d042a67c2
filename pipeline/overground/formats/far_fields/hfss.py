"""HFSS's far-field data files (.ffd)."""

import re
from pathlib import Path

import numpy as np

from overground.formats.far_fields.pattern import (
    Line,
    Pattern,
    check_row_count,
    complex_fields,
    numbered_lines,
    numbers,
    table,
    whole_count,
)
from overground.formats.text import read_text
from overground_solver import InputError

_KEYWORD = re.compile(r"(?i)(frequency|frequencies)\s+(.*)")


def read_ffd(path: Path) -> list[Pattern]:
    lines = numbered_lines(read_text(path))
    if len(lines) < 3:
        raise InputError("the file is cut short; export or copy it again")
    theta_start, theta_stop, theta_count = numbers(lines[0], 3)
    phi_start, phi_stop, phi_count = numbers(lines[1], 3)
    shape = whole_count(theta_count, lines[0]), whole_count(phi_count, lines[1])

    patterns = []
    for frequency, block in _blocks(lines[2:]):
        check_row_count(len(block), shape[0] * shape[1])
        theta, phi = np.meshgrid(  # φ runs fastest
            np.linspace(theta_start, theta_stop, shape[0]),
            np.linspace(phi_start, phi_stop, shape[1]),
            indexing="ij",
        )
        fields = complex_fields(table(block, 4))
        patterns.append(Pattern(frequency, theta.ravel(), phi.ravel(), fields))
    return patterns


def _blocks(lines: list[Line]) -> list[tuple[float | None, list[Line]]]:
    """Return each frequency (Hz) with its rows. A file of one far field need not state it."""
    blocks: list[tuple[float | None, list[Line]]] = []
    stated_count = None
    for line in lines:
        if keyword := _KEYWORD.fullmatch(line.text):
            value = float(numbers(Line(line.number, keyword[2]), 1)[0])
            if keyword[1].lower() == "frequency":
                blocks.append((value, []))
            else:
                stated_count = whole_count(value, line)
        elif blocks:
            blocks[-1][1].append(line)
        else:
            blocks.append((None, [line]))
    if len(blocks) != (stated_count or len(blocks)):
        raise InputError(
            f"it announces {stated_count} frequencies and holds {len(blocks)}; "
            "export or copy it again"
        )
    return blocks
