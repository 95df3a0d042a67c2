"""One frequency's far field, and what the readers of all formats share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from overground_solver import InputError
from overground_solver.common import Complex, Index, Real
from overground_solver.waves.expansion import SampledSphere

_SAME_ANGLE = 0.011  # degrees; files may print only two decimals
_WIDEST_STEP = 2.01  # in usual steps; a wider gap is a part of the sphere that is missing
_WHOLE_SPHERE = "export θ from 0 to 180° and φ all round"


@dataclass(frozen=True, eq=False)
class Pattern:
    frequency: float | None  # Hz, if the file states it
    theta: Real  # [sample], degrees
    phi: Real  # [sample], degrees
    fields: Complex  # [θ or φ part, sample]: r·E in exp(+jωt), of any size
    radiation_efficiency: float | None = None  # radiated over accepted power
    total_efficiency: float | None = None  # radiated over incident power
    axes: Real = field(default_factory=lambda: np.eye(3))  # columns: its x, y and z in the model

    def on_sphere(self) -> SampledSphere:
        """Return the samples as one grid, whichever way the file runs round the sphere."""
        theta, phi, fields = _folded(self.theta, self.phi, self.fields)
        rings, ring_of_sample = _distinct(theta)
        meridians, meridian_of_sample = _distinct(phi)
        _check_whole(rings, meridians)
        grid = np.full((2, len(rings), len(meridians)), np.nan, complex)
        grid[:, ring_of_sample, meridian_of_sample] = fields
        if len(missing := np.argwhere(np.isnan(grid[0]))):
            ring, meridian = missing[0]
            raise InputError(
                f"it covers only part of the sphere: it has no field at θ = {rings[ring]:g}°, "
                f"φ = {meridians[meridian]:g}°; {_WHOLE_SPHERE}"
            )
        if not grid.any():
            raise InputError("its field is zero everywhere; export it with the port excited")
        evenly = meridians[0] + np.arange(len(meridians)) * 360 / len(meridians)
        return SampledSphere(np.radians(rings), np.radians(evenly), grid)


PatternReader = Callable[[Path], list[Pattern]]


def _folded(theta: Real, phi: Real, fields: Complex) -> tuple[Real, Real, Complex]:
    """Return the samples with θ from 0 to 180° and φ from 0 to 360°.

    A sample beyond a pole lies on the opposite meridian, where both unit vectors are reversed.
    """
    theta = theta % 360
    beyond = theta > 180 + _SAME_ANGLE
    if beyond.any():
        theta = np.where(beyond, 360 - theta, theta)
        phi = np.where(beyond, phi + 180, phi)
        fields = np.where(beyond, -fields, fields)
        at_pole = abs(theta - 90) > 90 - _SAME_ANGLE  # these serve the meridians on both sides
        theta = np.concatenate([theta, theta[at_pole]])
        phi = np.concatenate([phi, phi[at_pole] + 180])
        fields = np.concatenate([fields, -fields[:, at_pole]], axis=1)
    return theta, (phi + _SAME_ANGLE) % 360 - _SAME_ANGLE, fields


def _distinct(angles: Real) -> tuple[Real, Index]:
    """Return the distinct angles, ascending, and which of them each angle is."""
    values, inverse = np.unique(angles, return_inverse=True)
    is_new = np.diff(values, prepend=-np.inf) > _SAME_ANGLE
    return values[is_new].round(9) + 0.0, (np.cumsum(is_new) - 1)[inverse]


def _check_whole(rings: Real, meridians: Real) -> None:
    if min(len(rings), len(meridians)) < 3:
        raise InputError(f"it covers only part of the sphere, being a cut; {_WHOLE_SPHERE}")
    # The gap over a pole is twice the way to it.
    steps = np.concatenate([np.diff(rings), [2 * rings[0], 2 * (180 - rings[-1])]])
    if steps.max() > _WIDEST_STEP * np.median(np.diff(rings)):
        raise InputError(
            f"it covers only part of the sphere: θ runs from {rings[0]:g} to {rings[-1]:g}°, in "
            f"steps of up to {np.diff(rings).max():g}°; {_WHOLE_SPHERE}, from a model in free space"
        )
    steps = np.diff(meridians, append=meridians[0] + 360)
    if steps.max() > _WIDEST_STEP * np.median(steps):
        raise InputError(
            f"it covers only part of the sphere: φ has a gap of {steps.max():g}°; {_WHOLE_SPHERE}"
        )
    if np.ptp(steps) > 2 * _SAME_ANGLE:
        raise InputError("its steps in φ are uneven; export it with a step that divides 360°")


def frame(x_axis: Real, other_axis: Real, other_name: str) -> Real:
    """Return the rotation whose columns are a frame's axes, given its x and its y or z."""
    lengths = np.linalg.norm([x_axis, other_axis], axis=1)
    if not lengths.all() or abs(x_axis @ other_axis) > 1e-3 * lengths.prod():
        raise InputError(f"its x and {other_name} axes are not at right angles; export it again")
    x = x_axis / lengths[0]
    other = other_axis - (other_axis @ x) * x
    other = other / np.linalg.norm(other)
    y, z = (other, np.cross(x, other)) if other_name == "y" else (np.cross(other, x), other)
    return np.column_stack([x, y, z])


class Line(NamedTuple):
    number: int  # from 1
    text: str


def numbered_lines(text: str) -> list[Line]:
    """Return the lines that are not blank, stripped."""
    lines = (Line(number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    return [line for line in lines if line.text]


def numbers(line: Line, count: int) -> Real:
    """Return a line's numbers, which must be so many."""
    return table([line], count).ravel()


def table(lines: list[Line], columns: int, *, finite: slice = slice(None)) -> Real:
    """Return lines of numbers as [line, column]. Only the columns `finite` must be finite."""
    rows = np.empty((len(lines), columns))
    for row, line in zip(rows, lines, strict=True):
        cells = line.text.replace(",", ".").split()  # blanks separate, so a comma is decimal
        try:
            if len(cells) != columns:
                raise ValueError
            row[:] = [float(cell) for cell in cells]
        except ValueError:
            raise InputError(
                f"line {line.number}: expected {columns} number(s) separated by blanks, "
                f"not {line.text!r:.60}; export the file again"
            ) from None
    if len(spoiled := np.flatnonzero(~np.isfinite(rows[:, finite]).all(axis=1))):
        raise InputError(f"line {lines[spoiled[0]].number}: a value is not a finite number")
    return rows


def whole_count(value: float, line: Line) -> int:
    if value < 1 or not value.is_integer():
        raise InputError(f"line {line.number}: {value:g} is not a count; export the file again")
    return int(value)


def check_row_count(found: int, stated: int) -> None:
    if found != stated:
        fault = "is cut short" if found < stated else "has too many rows"
        raise InputError(
            f"the file {fault}: a far field has {found:,} rows where its header says {stated:,}; "
            "export or copy it again"
        )


def complex_fields(columns: Real) -> Complex:
    """Return [θ or φ part, sample] from rows of Re E_θ, Im E_θ, Re E_φ and Im E_φ."""
    return np.asarray((columns[:, 0::2] + 1j * columns[:, 1::2]).T)
