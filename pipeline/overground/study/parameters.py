"""The `parameters` of [sweep], [sample] and [invert], in SI units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from overground.messages import about
from overground.study import schema
from overground.study.grounds import check_name, check_range
from overground.study.loading import validated
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Real
from overground_solver.ground.model import Ground

LEAST_POSITIVE = 1e-300  # stands for zero under a logarithm


@dataclass(frozen=True)
class Bounds:
    """A range, on a linear or logarithmic scale, with an optional normal distribution in it.

    `column` names a column of the stations' table that gives each station's mean.
    """

    low: float
    high: float
    log: bool = False
    mean: float | None = None
    std: float | None = None
    column: str | None = None

    def from_unit(self, fraction: Real) -> Real:
        """Return the values that lie these fractions of the way from low to high."""
        if self.log:
            values = self.low * (self.high / self.low) ** fraction
        else:
            values = self.low + fraction * (self.high - self.low)
        return np.asarray(np.clip(values, self.low, self.high))

    def to_unit(self, values: Real) -> Real:
        """Return the fractions of the way from low to high at which these values lie."""
        if self.log:
            ratios = np.maximum(values, LEAST_POSITIVE) / self.low
            return np.asarray(np.log(ratios) / np.log(self.high / self.low))
        return (values - self.low) / (self.high - self.low)

    def slope(self, values: Real) -> Real:
        """Return d(value)/d(fraction) at these values."""
        if self.log:
            return np.asarray(values * np.log(self.high / self.low))
        return np.full(values.shape, self.high - self.low)


@dataclass(frozen=True)
class Column:
    """A value that the stations' table gives for each station."""

    name: str


Parsed = TypeVar("Parsed", bound=Real | Bounds | Column)


def span(parameter: Real | Bounds) -> tuple[float, float]:
    """Return the least and greatest value that a parameter takes."""
    if isinstance(parameter, Bounds):
        return parameter.low, parameter.high
    return float(parameter.min()), float(parameter.max())


def _listed(entry: Any, unit: str) -> Real:
    """One value or a list of them."""
    values = entry if isinstance(entry, list) else [entry]
    if not values:
        raise InputError("the list is empty; give at least one value")
    return np.array([to_si(value, unit) for value in values])


def _spaced(table: schema.Axis, unit: str) -> Real:
    start, stop = to_si(table.start, unit), to_si(table.stop, unit)
    if table.scale == "log" and min(start, stop) <= 0:
        raise InputError("a log scale needs start and stop above 0")
    if table.count == 1 and start != stop:
        raise InputError("one value cannot run from start to stop; raise count")
    if table.scale == "log":
        return np.geomspace(start, stop, table.count)
    return np.linspace(start, stop, table.count)


def _bounds(table: schema.Spread, unit: str, column: str | None = None) -> Bounds:
    if table.low is None or table.high is None:
        raise InputError("give both low and high")
    low, high = to_si(table.low, unit), to_si(table.high, unit)
    mean = None if table.mean is None else to_si(table.mean, unit)
    std = None if table.std is None else to_si(table.std, unit)
    if low >= high:
        raise InputError(f"low ({low:g}) must be below high ({high:g})")
    if table.scale == "log" and low <= 0:
        raise InputError("a log scale needs low above 0")
    centres = [centre for centre in (mean, column) if centre is not None]
    is_uniform = not centres and std is None
    is_normal = len(centres) == 1 and std is not None and std > 0
    if not (is_uniform or is_normal):
        raise InputError("a normal distribution needs one mean (or column) and a std above 0")
    return Bounds(low, high, table.scale == "log", mean, std, column)


def grid_axis(entry: Any, unit: str) -> Real:
    """Return the values of a parameter of [sweep]."""
    if isinstance(entry, dict):
        values = _spaced(validated(schema.Axis, entry), unit)
    else:
        values = _listed(entry, unit)
    if len(np.unique(values)) < len(values):
        raise InputError("a value is repeated; give each once")
    return values


def distribution(entry: Any, unit: str) -> Real | Bounds:
    """Return what a parameter of [sample] is drawn from: a list of values, or a range."""
    if not isinstance(entry, dict):
        return _listed(entry, unit)
    bounds = _bounds(validated(schema.Spread, entry), unit)
    if bounds.log and bounds.std:
        raise InputError("a draw is either log-uniform or normal; remove scale, or mean and std")
    return bounds


def parse_unknown(entry: Any, unit: str) -> Real | Bounds | Column:
    """Return a parameter of [invert]: one fixed value, a range to search, or a column."""
    if isinstance(entry, list):
        raise InputError("give bounds as { low = ..., high = ... }, or one fixed value")
    if not isinstance(entry, dict):
        return _listed(entry, unit)
    table = validated(schema.Unknown, entry)
    if table.column is not None and set(entry) == {"column"}:
        return Column(table.column)
    return _bounds(table, unit, table.column)


def parse_parameters(
    ground: Ground, table: str, entries: dict[str, Any], parse: Callable[[Any, str], Parsed]
) -> dict[str, Parsed]:
    """Return a table's parameters as `parse` reads them, checked against the ground's limits."""
    parameters = {}
    for name, entry in entries.items():
        with about(f"{table}.parameters"):
            check_name(ground, name)
        with about(f"{table}.parameters.{name}"):
            parameter = parse(entry, ground.unit(name))
            if not isinstance(parameter, Column):
                check_range(ground, name, *span(parameter))
        parameters[name] = parameter
    return parameters
