"""A column of the stations' table as the value of a parameter."""

import numpy as np

from overground.formats.stations import StationColumn, column_name
from overground.formats.tables import is_number
from overground.messages import unknown
from overground.units import UNITS, to_si
from overground_solver import InputError
from overground_solver.common import Real

NO_READING = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 32767, 32768, 65535)
MAX_RATIO = 30  # a length this many times the usual one is a dropout, not a reading


def find_column(labels: dict[str, StationColumn], wanted: str) -> StationColumn:
    column = labels.get(wanted) or labels.get(column_name(wanted))
    if column is not None:
        return column
    if set(labels) <= {"file"}:
        raise InputError("a column needs a table; set data.stations")
    raise unknown("column", wanted, labels)


def in_unit_of(column: StationColumn, unit: str, heading: str) -> Real:
    """Return a column's numbers in the SI unit of a parameter."""
    if column.values.dtype.kind not in "fiu" or not np.isfinite(column.values).any():
        texts = (cell for cell in column.values if isinstance(cell, str) and not is_number(cell))
        odd = next(map(repr, texts), "nothing")
        raise InputError(
            f"the column {heading} holds {odd} where numbers are needed; "
            "put any unit in its heading"
        )
    if column.unit in (None, unit) or unit not in UNITS:
        return column.values.astype(float)
    return np.asarray(column.values * to_si(f"1 {column.unit}", unit), float)


def possible_values(values: Real, limits: tuple[float, float], is_height: bool) -> Real:
    """Return the values with NaN for each that cannot be a reading.

    Instruments write 0 or ±9999 for no reading. That spoils its own station, and must neither stop
    the others nor widen the range that the model is prepared for.
    """
    in_table_units = abs(values[:, None, None]) * np.array([1, 1e2, 1e3])[:, None]
    is_marker = np.isclose(in_table_units, NO_READING, rtol=1e-9).any(axis=(1, 2))
    readings = values[np.isfinite(values) & ~is_marker]
    usual = float(np.median(readings)) if len(readings) else float(np.nanmedian(values))
    low, high = limits
    if is_height:
        low = max(low, usual / MAX_RATIO)
    if not low <= usual <= high:
        return values  # the whole column is wrong, which the check of its range will say
    possible = (values >= low) & (values <= high)
    if usual > 0:
        possible &= ~(is_marker & (values > 5 * usual))
        if is_height:
            possible &= values <= MAX_RATIO * usual
    return np.where(possible, values, np.nan)
