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
from overground_solver.common import Array
from overground_solver.ground.model import Ground


@dataclass(frozen=True)
class Bounds:
    """A range, with an optional normal distribution in it. A column may give each station's mean or value."""

    low: float
    high: float
    log: bool = False
    mean: float | None = None
    std: float | None = None
    column: str | None = None

    def from_unit(self, share: Array) -> Array:
        value = (
            self.low * (self.high / self.low) ** share
            if self.log
            else self.low + share * (self.high - self.low)
        )
        return np.asarray(np.clip(value, self.low, self.high))

    def to_unit(self, value: Array) -> Array:
        if self.log:
            return np.asarray(
                np.log(np.maximum(value, 1e-300) / self.low) / np.log(self.high / self.low)
            )
        return (value - self.low) / (self.high - self.low)

    def slope(self, value: Array) -> Array:
        """d value / d share."""
        return np.asarray(
            value * np.log(self.high / self.low)
            if self.log
            else np.full(value.shape, self.high - self.low)
        )


@dataclass(frozen=True)
class Column:
    """A value that the stations' table gives for each station."""

    name: str


Parsed = TypeVar("Parsed", bound=Array | Bounds | Column)


def span(parameter: Array | Bounds) -> tuple[float, float]:
    if isinstance(parameter, Bounds):
        return parameter.low, parameter.high
    return float(parameter.min()), float(parameter.max())


def _listed(entry: Any, unit: str) -> Array:
    if entry == []:
        raise InputError("the list is empty; give at least one value")
    return np.array(
        [to_si(value, unit) for value in (entry if isinstance(entry, list) else [entry])]
    )


def grid_axis(entry: Any, unit: str) -> Array:
    if isinstance(entry, dict):
        axis = validated(schema.Axis, entry)
        start, stop = to_si(axis.start, unit), to_si(axis.stop, unit)
        if axis.scale == "log" and min(start, stop) <= 0:
            raise InputError("a log scale needs start and stop above 0")
        if axis.count == 1 and start != stop:
            raise InputError("one value cannot run from start to stop; raise count")
        values = (np.geomspace if axis.scale == "log" else np.linspace)(start, stop, axis.count)
    else:
        values = _listed(entry, unit)
    if len(np.unique(values)) < len(values):
        raise InputError("a value is repeated; give each once")
    return values


def _bounds(table: schema.Spread, unit: str, column: str | None = None) -> Bounds:
    if table.low is None or table.high is None:
        raise InputError("give both low and high")
    low, high, mean, std = (
        None if v is None else to_si(v, unit)
        for v in (table.low, table.high, table.mean, table.std)
    )
    assert low is not None and high is not None
    if low >= high:
        raise InputError(f"low ({low:g}) must be below high ({high:g})")
    if table.scale == "log" and low <= 0:
        raise InputError("a log scale needs low above 0")
    if (mean is not None) + (column is not None) != (std is not None) or (
        std is not None and std <= 0
    ):
        raise InputError("a normal distribution needs one mean (or column) and a std above 0")
    return Bounds(low, high, table.scale == "log", mean, std, column)


def distribution(entry: Any, unit: str) -> Array | Bounds:
    if not isinstance(entry, dict):
        return _listed(entry, unit)
    bounds = _bounds(validated(schema.Spread, entry), unit)
    if bounds.log and bounds.std:
        raise InputError("a draw is either log-uniform or normal; remove scale, or mean and std")
    return bounds


def parse_unknown(entry: Any, unit: str) -> Array | Bounds | Column:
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
    parsed = {}
    for name, entry in entries.items():
        with about(f"{table}.parameters"):
            check_name(ground, name)
        with about(f"{table}.parameters.{name}"):
            parsed[name] = value = parse(entry, ground.unit(name))
            if not isinstance(value, Column):
                check_range(ground, name, *span(value))
    return parsed
