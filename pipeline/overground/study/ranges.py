"""The ground over every range that a study names, in whichever table."""

from collections.abc import Callable
from typing import Any

from overground.study.grounds import Ranges, layered_ground, with_ranges
from overground.study.loading import Study
from overground.study.parameters import (
    Column,
    distribution,
    grid_axis,
    parse_parameters,
    parse_unknown,
    span,
)
from overground_solver import InputError
from overground_solver.ground.model import Ground

_PARSERS: dict[str, Callable[[Any, str], Any]] = {
    "sweep": grid_axis,
    "sample": distribution,
    "invert": parse_unknown,
}


def whole_ground(study: Study, *, strict: bool = True) -> Ground:
    """Return the ground whose ranges hold those of [sweep], [sample] and [invert].

    A parameter that only a column of stations gives has no range. If `strict`, it is refused.
    """
    tables = {name: table.parameters for name in _PARSERS if (table := getattr(study.tables, name))}
    ground = layered_ground(study, [name for entries in tables.values() for name in entries])
    ranges: Ranges = {}
    for table_name, entries in tables.items():
        parameters = parse_parameters(ground, table_name, entries, _PARSERS[table_name])
        for name, parameter in parameters.items():
            if not isinstance(parameter, Column):
                ends = (*span(parameter), *ranges.get(name, ()))
                ranges[name] = min(ends), max(ends)
    ground = with_ranges(ground, ranges)
    missing = {ground.vertical, *ground.owners} - ground.fixed.keys()
    if strict and missing:
        raise InputError(f"{min(missing)} has neither a value nor a range; give it one")
    return ground
