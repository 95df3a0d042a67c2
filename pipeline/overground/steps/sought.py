"""The [invert] parameters: what is sought, what columns give, and what is fixed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from overground import features
from overground.antennas.base import antenna_model
from overground.formats.stations import StationColumn
from overground.inversion.objective import Term
from overground.inversion.table import Invert
from overground.messages import about, warn
from overground.study.grounds import check_range, layered_ground, limits_of, with_ranges
from overground.study.loading import Study
from overground.study.parameters import Bounds, Column, parse_parameters, parse_unknown, span
from overground.study.unknowns import Parameter
from overground.surveys.columns import find_column, in_unit_of, possible_values
from overground.surveys.delays import FEW_FREQUENCIES, period
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import LIGHT_SPEED, Real
from overground_solver.ground.model import Ground
from overground_solver.hashing import digest

MAX_PHASE_TURNS = 5000  # across one parameter's range; no search could tell so many minima apart
ALIASED_PERIODS = 20  # an echo that is this many periods late has a length in the wrong unit
PRIOR_REACH = 5  # standard deviations; a column further outside the bounds holds no reading


@dataclass(frozen=True, eq=False)
class Sought:
    ground: Ground  # over the ranges of all that varies
    parameters: tuple[Parameter, ...]  # in the study's order
    columns: dict[str, Real]  # the value or the prior mean [station] of a parameter; NaN if none
    entries: dict[str, Any]  # as written

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def known(self) -> dict[str, Real]:
        """The columns of parameters that are not sought."""
        return {name: values for name, values in self.columns.items() if name not in self.names}

    @property
    def spanned(self) -> dict[str, Bounds]:
        """The range of every parameter that differs from station to station."""
        known = {name: self.ground.span(name) for name in self.known}
        varying = {name: Bounds(low, high) for name, (low, high) in known.items() if low < high}
        return {parameter.name: parameter.bounds for parameter in self.parameters} | varying

    def priors(self, scope: str, count: int) -> tuple[Term, ...]:
        """Return the priors of the parameters with this scope, for `count` stations."""
        priors = []
        for parameter in self.parameters:
            entry, column = self.entries[parameter.name], self.columns.get(parameter.name)
            for key in features.PRIORS.keys() & entry.keys() if parameter.scope == scope else ():
                build = features.load(features.PRIORS[key])
                with about(f"invert.parameters.{parameter.name}.{key}"):
                    priors.append(build(parameter, entry[key], column, count))
        return tuple(sorted(priors, key=lambda prior: prior.name))

    def identity(self) -> dict[str, Any]:
        parameters = {}
        for parameter in self.parameters:
            bounds, entry = parameter.bounds, self.entries[parameter.name]
            identity = {"low": bounds.low, "high": bounds.high, "log": bounds.log}
            identity |= {
                key: _in_si(entry[key], parameter.unit) for key in features.PRIORS if key in entry
            }
            parameters[parameter.name] = identity | {
                "mean": bounds.mean,
                "std": bounds.std,
                "column": bounds.column,
            }
            if parameter.scope == "survey":
                parameters[parameter.name]["shared"] = True
        columns = {name: digest(values) for name, values in self.columns.items()}
        return {"order": self.names, "parameters": parameters, "columns": columns}


def _in_si(written: Any, unit: str) -> Any:
    """Return a prior's value with its quantities as SI numbers, so that "5 mm" equals 0.005."""
    if isinstance(written, list):
        return [_in_si(item, unit) for item in written]
    if isinstance(written, dict):
        return {key: _in_si(item, unit) for key, item in written.items()}
    try:
        return to_si(written, unit)
    except InputError:
        return written


def _column_values(
    name: str, entry: Column | Bounds, column: StationColumn, ground: Ground, least_height: float
) -> Real:
    """Return a column's values [station], with NaN where it has no possible one."""
    heading = entry.name if isinstance(entry, Column) else str(entry.column)
    values = in_unit_of(column, ground.unit(name), heading)
    is_height = name == ground.vertical
    values = possible_values(
        values, (least_height, np.inf) if is_height else limits_of(ground, name), is_height
    )
    usual = float(np.nanmedian(values))
    if isinstance(entry, Column):
        check_range(ground, name, usual, usual)
        return values
    reach = PRIOR_REACH * (entry.std or 0)
    if not entry.low - reach <= usual <= entry.high + reach:
        raise InputError(
            f"the column {heading} is about {usual:g}, outside the bounds of {entry.low:g} to "
            f"{entry.high:g}; put its unit in its heading, as '{heading} (mm)', or widen them"
        )
    if dropouts := int(np.sum(np.isnan(values) & np.isfinite(column.values))):
        warn(
            f"the column {heading} has no possible {name} at {dropouts} station(s): no prior there"
        )
    return values


def _check_lengths(ground: Ground, parameters: list[Parameter], measured: Real) -> None:
    """Refuse lengths that are plainly in the wrong unit."""
    advice = 'a bare number is in metres, so write its unit, as "35 cm" or "x (cm)" in a heading'
    for parameter in parameters:
        if parameter.phase_turns > MAX_PHASE_TURNS:
            raise InputError(
                f"invert.parameters.{parameter.name}: its range spans "
                f"{parameter.phase_turns:,.0f} turns of phase, and the limit is "
                f"{MAX_PHASE_TURNS:,}; {advice}"
            )
    height = ground.height_span[0]
    is_aliased = 2 * height / LIGHT_SPEED > ALIASED_PERIODS * period(measured)
    if is_aliased and len(measured) >= FEW_FREQUENCIES:
        raise InputError(
            f"{ground.vertical}: an echo from {height:g} m comes far later than these frequencies "
            f"can tell ({1e9 * period(measured):.3g} ns); {advice}"
        )


def read_sought(
    study: Study, table: Invert, labels: dict[str, StationColumn], measured: Real, used: Real
) -> Sought:
    """Return the parameters of [invert]. `used` are those of the measured frequencies in use."""
    ground = layered_ground(study, list(table.parameters))
    parsed = parse_parameters(ground, "invert", table.parameters, parse_unknown)
    bounds = {name: entry for name, entry in parsed.items() if isinstance(entry, Bounds)}
    shared = [name for name in bounds if table.parameters[name].get("shared")]
    if not bounds:
        raise InputError(
            "invert.parameters: nothing is sought; "
            "give one parameter its bounds, as { low = ..., high = ... }"
        )
    if len(shared) == len(bounds):
        raise InputError(
            "invert.parameters: all are shared; let one, such as the height, vary by station"
        )

    columns = {}
    for name, entry in parsed.items():
        if isinstance(entry, np.ndarray) or (isinstance(entry, Bounds) and not entry.column):
            continue
        with about(f"invert.parameters.{name}"):
            if name in shared:
                raise InputError("a shared parameter has one value, so it takes no column")
            heading = entry.name if isinstance(entry, Column) else str(entry.column)
            least_height = 1.01 * antenna_model(study, used).depth if name == "height" else 0
            column = find_column(labels, heading)
            columns[name] = _column_values(name, entry, column, ground, least_height)

    fixed = {name: float(v[0]) for name, v in parsed.items() if isinstance(v, np.ndarray)}
    ranges = {name: span(entry) for name, entry in bounds.items()}
    ranges |= {name: span(v[np.isfinite(v)]) for name, v in columns.items() if name not in bounds}
    ground = with_ranges(replace(ground, fixed=ground.fixed | fixed), ranges)
    parameters = [
        Parameter(
            name,
            ground.unit(name),
            entry,
            scope="survey" if name in shared else "station",
            phase_turns=ground.cycles(float(used.max()), name),
        )
        for name, entry in bounds.items()
    ]
    _check_lengths(ground, parameters, measured)
    return Sought(ground, tuple(parameters), columns, table.parameters)
