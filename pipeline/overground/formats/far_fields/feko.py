"""Feko's far-field files (.ffe)."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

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
from overground.formats.far_fields.waves import expanded
from overground.formats.text import read_text
from overground_solver import InputError
from overground_solver.common import Real

_FIRST_COLUMNS = ["theta", "phi", "reetheta", "imetheta", "reephi", "imephi"]
_TOTAL = 8  # the column of the total directivity or gain, in dB


def _plain(name: str) -> str:
    """Return a key or a heading as lower-case letters, since versions punctuate differently."""
    return re.sub("[^a-z]", "", name.lower())


@dataclass
class _Block:
    keys: dict[str, Line] = field(default_factory=dict)  # each with only the text after its colon
    headings: list[str] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)

    def word(self, key: str) -> str:
        return _plain(self.keys[key].text) if key in self.keys else ""

    def number(self, key: str) -> float:
        if key not in self.keys:
            raise InputError(
                f"the far field at line {self.rows[0].number} lacks its frequency or its numbers "
                "of samples; export it again from Feko"
            )
        return float(numbers(self.keys[key], 1)[0])

    def vector(self, key: str, default: list[float]) -> Real:
        if key not in self.keys:
            return np.array(default)
        line = self.keys[key]
        return numbers(Line(line.number, re.sub("[(),;]", " ", line.text)), 3)


def read_ffe(path: Path) -> list[Pattern]:
    blocks = [_Block()]
    for line in numbered_lines(read_text(path)):
        if line.text.startswith("**"):  # a comment
            continue
        if not line.text.startswith("#"):
            blocks[-1].rows.append(line)
            continue
        if blocks[-1].rows:
            blocks.append(_Block())
        key, colon, value = line.text.partition(":")
        if colon:
            blocks[-1].keys[_plain(key)] = Line(line.number, value.strip())
        elif not blocks[-1].headings:
            blocks[-1].headings = [_plain(name) for name in re.findall('"(.*?)"', line.text)]
    if blocks[0].word("filetype") not in ("", "farfield"):
        raise InputError("it is not of the type Far field; export a far-field request")
    if not blocks[-1].rows:
        raise InputError("the file is cut short; export or copy it again")
    return [_pattern(block) for block in blocks]


def _pattern(block: _Block) -> Pattern:
    if block.word("coordinatesystem") not in ("", "spherical"):
        raise InputError("its coordinate system is not spherical; request θ and φ")
    result_type = block.word("resulttype")
    if result_type == "rcs" or "incidentwavedirection" in block.keys:
        raise InputError("it holds the field scattered from a plane wave; excite the port instead")
    if block.headings and block.headings[:6] != _FIRST_COLUMNS:
        raise InputError(
            "its first columns are not Theta, Phi, and the real and imaginary parts of Etheta "
            "and Ephi; export the field, since a gain alone has no phase"
        )
    theta_count, phi_count = (
        whole_count(block.number(key), block.keys[key])
        for key in ("noofthetasamples", "noofphisamples")
    )
    check_row_count(len(block.rows), theta_count * phi_count)
    columns = len(block.headings) or max(6, len(block.rows[0].text.split()))
    rows = table(block.rows, columns, finite=slice(6))  # a null's gain may be −∞ dB
    pattern = Pattern(
        block.number("frequency"),
        theta=rows[:, 0],
        phi=rows[:, 1],
        fields=complex_fields(rows[:, 2:6]),
        radiation_efficiency=block.number("efficiency") if "efficiency" in block.keys else None,
        axes=frame(block.vector("uvector", [1, 0, 0]), block.vector("vvector", [0, 1, 0]), "y"),
    )
    if columns > _TOTAL and result_type == "gain" and pattern.radiation_efficiency is None:
        return replace(pattern, radiation_efficiency=_mean_gain(pattern, rows[:, _TOTAL]))
    if columns > _TOTAL and result_type in ("realisedgain", "realizedgain"):
        return replace(pattern, total_efficiency=_mean_gain(pattern, rows[:, _TOTAL]))
    return pattern


def _mean_gain(pattern: Pattern, decibels: Real) -> float:
    """Return a gain's mean over the sphere, which is an efficiency."""
    intensity = (abs(pattern.fields) ** 2).sum(axis=0)
    peak = intensity.argmax()
    # The waves are orthonormal, so they give the mean more exactly than a sum over the grid.
    mean_intensity = np.sum(abs(expanded(pattern).waves) ** 2) / (4 * np.pi)
    return float(10 ** (decibels[peak] / 10) * mean_intensity / intensity[peak])
