"""A measured permittivity table: frequency, eps_r, and optionally loss (ε″), tan_delta or sigma."""

import re
from pathlib import Path

import numpy as np

from overground.formats import tables
from overground.formats.analyser_csv import frequency_column
from overground.messages import about, unknown
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import VACUUM_PERMITTIVITY, Real
from overground_solver.ground.materials import Table

COLUMNS = ("eps_r", "loss", "tan_delta", "sigma")


def _columns(table: tables.Table, frequency_index: int) -> dict[str, Real]:
    """The columns of numbers by name, in SI units. Columns of remarks are passed over."""
    columns: dict[str, Real] = {}
    for index, heading in enumerate(table.headings):
        name, unit = tables.name_and_unit(heading)
        name = re.sub(r"[\s-]+", "_", name.lower())
        has_numbers = any(tables.is_number(cell) for cell in table.cells(index))
        if index == frequency_index or not (has_numbers or name in COLUMNS):
            continue
        if name not in COLUMNS:
            raise unknown("column", heading, COLUMNS)
        if name in columns:
            raise InputError(f"two columns hold {name}; remove one")
        columns[name] = table.numbers(index)
        if name == "sigma":
            columns[name] *= to_si(f"1 {unit}", "S/m")
        elif unit == "%":
            columns[name] /= 100
        elif "db" in unit.lower():
            raise InputError(f"{heading} is an attenuation; give ε″ as loss, or tan_delta or sigma")
    if "eps_r" not in columns or len(columns) > 2:
        raise InputError("give a column eps_r, and at most one of loss, tan_delta and sigma")
    return columns


def _loss(columns: dict[str, Real], frequencies: Real) -> Real:
    """ε″ from whichever column gives it."""
    if "tan_delta" in columns:
        return columns["eps_r"] * columns["tan_delta"]
    if "sigma" in columns:
        return columns["sigma"] / (2 * np.pi * frequencies * VACUUM_PERMITTIVITY)
    return columns.get("loss", np.zeros_like(frequencies))


def read_material_table(path: Path) -> Table:
    """Return the material of a CSV file, whose rows may be in any order."""
    with about(path):
        table = tables.read_table(path)
        frequency_index, frequencies = frequency_column(table, None)
        columns = _columns(table, frequency_index)
        if not (frequencies > 0).all() or len(np.unique(frequencies)) < len(frequencies):
            raise InputError("each frequency must be above 0 and stand once")
        real, loss = columns["eps_r"], _loss(columns, frequencies)
        passive = (real > 0) & (loss >= 0)  # false for a missing value too
        if not passive.all():
            line, _ = table.rows[passive.argmin()]
            raise InputError(
                f"line {line}: a value is missing or is a medium with gain; "
                "give loss as a positive number"
            )
    order = np.argsort(frequencies)
    return Table(frequencies[order], (real - 1j * loss)[order])
