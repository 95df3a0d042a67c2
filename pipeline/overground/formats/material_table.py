"""A measured permittivity table: frequency, eps_r, and optionally loss (ε″), tan_delta or sigma."""

import re
from pathlib import Path

import numpy as np

from overground.formats.analyser_csv import frequency_column
from overground.formats.tables import is_number, name_and_unit, read_table
from overground.messages import about, unknown
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import VACUUM_PERMITTIVITY
from overground_solver.ground.materials import Table

_COLUMNS = ("eps_r", "loss", "tan_delta", "sigma")


def read_material_table(path: Path) -> Table:
    with about(path):
        table = read_table(path)
        skipped, frequencies = frequency_column(table, None)
        columns = {}
        for index, heading in enumerate(table.headings):
            if index != skipped and (
                any(map(is_number, table.cells(index))) or heading.lower() in _COLUMNS
            ):
                name, unit = name_and_unit(heading)
                name = re.sub(r"[\s-]+", "_", name.lower())
                if name not in _COLUMNS:
                    raise unknown("column", heading, _COLUMNS)
                columns[name] = table.numbers(index) * (
                    to_si(f"1 {unit}", "S/m") if name == "sigma" else 1
                )
        if "eps_r" not in columns or len(columns) > 2:
            raise InputError("give a column eps_r, and at most one of loss, tan_delta and sigma")
        if not (frequencies > 0).all() or len(np.unique(frequencies)) < len(frequencies):
            raise InputError("each frequency must be above 0 and stand once")
        real = columns["eps_r"]
        loss = columns.get("loss", 0) + real * columns.get("tan_delta", 0)
        loss = loss + columns.get("sigma", 0) / (2 * np.pi * frequencies * VACUUM_PERMITTIVITY)
        if (bad := ~((real > 0) & (loss >= 0))).any():
            raise InputError(
                f"line {table.rows[bad.argmax()][0]}: a value is missing or is a medium with gain; "
                "give loss as a positive number"
            )
    order = np.argsort(frequencies)
    return Table(frequencies[order], (real - 1j * loss)[order])
