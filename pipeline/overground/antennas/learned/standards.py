"""The known grounds of [calibration], with what is uncertain in them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

from overground.instrument.table import Calibration, Standard
from overground.messages import about
from overground.study.ground_checks import fit_ground
from overground.study.grounds import ground_of_layers
from overground.study.loading import Study
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Real
from overground_solver.coupling.learned.recordings import Unknown
from overground_solver.ground.model import Ground

CLEARANCE = "clearance"
RANGE_STDS = 4  # a refined value stays within so many standard deviations
LEAST_FRACTION = 0.2  # and a size or permittivity stays above this fraction of its mean
SMALL_STD = 0.05  # m; a std below this may be many times its mean, as for a clearance of zero
SLICING_TOLERANCE = 1e-4  # for a graded standard; no recording is better


@dataclass(frozen=True)
class Doubt:
    """How uncertain one parameter of a standard is."""

    parameter: str
    std: float
    shared_as: Hashable = None  # standards whose doubts have the same label are wrong alike


@dataclass(frozen=True, eq=False)
class KnownGround:
    """One standard's ground, whose vertical parameter is the clearance."""

    name: str  # the file, as the study wrote it, or the cored station
    ground: Ground
    doubts: list[Doubt] = field(default_factory=list)

    def identity(self) -> list[Any]:
        return [
            sorted(replace(self.ground, ranges={}).identity().items()),
            [(doubt.parameter, doubt.std, doubt.shared_as) for doubt in self.doubts],
        ]


def _range(ground: Ground, parameter: str, std: float) -> tuple[float, float]:
    mean = ground.fixed[parameter]
    low, high = mean - RANGE_STDS * std, mean + RANGE_STDS * std
    if parameter == CLEARANCE:
        return max(low, 0.0), high
    least, most = ground.property_of(parameter).limits
    if parameter.endswith(("_eps_r", "_mu_r")):
        least = min(1.0, mean)
    elif parameter.endswith("_thickness"):
        least = LEAST_FRACTION * mean
    return max(low, least), min(high, most)


def known_ground(name: str, ground: Ground, doubts: list[Doubt]) -> KnownGround:
    """Return the standard, with ranges that keep each refined value possible."""
    stds: dict[str, float] = {}
    for doubt in doubts:
        stds[doubt.parameter] = math.hypot(stds.get(doubt.parameter, 0), doubt.std)
    ranges = {parameter: _range(ground, parameter, std) for parameter, std in stds.items()}
    return KnownGround(name, replace(ground, ranges=ranges), doubts)


def plate(name: str, clearance: float, doubts: list[Doubt]) -> KnownGround:
    """Return a metal plate so far (m) below the housing."""
    return known_ground(name, Ground((), "pec", {CLEARANCE: clearance}, vertical=CLEARANCE), doubts)


def _mean(written: Any) -> Any:
    if not isinstance(written, dict):
        return written
    if set(written) != {"mean", "std"}:
        raise InputError("give a value, or { mean = ..., std = ... } if it is not exact")
    return written["mean"]


def _std(written: dict[str, Any], mean: float, unit: str) -> float:
    """Return a standard deviation in SI units. A percentage is of the mean, unless that is one."""
    std, stated_mean = written["std"], written["mean"]
    if isinstance(std, str) and std.rstrip().endswith("%") and "%" not in str(stated_mean):
        size = to_si(std, "1") * abs(mean)
    else:
        size = to_si(std, unit)
    if size < 0:
        raise InputError("std cannot be negative")
    if unit == "m" and size > max(10 * mean, SMALL_STD):
        raise InputError(f'a bare std is in metres; write "{size:g} mm"')
    return size


def _standard(study: Study, table: Standard, where: str, frequencies: Real) -> KnownGround:
    means: list[dict[str, Any]] = []
    for index, layer in enumerate(table.layers):
        means.append({})
        for key, written in layer.items():
            with about(f"{where}.layers[{index}].{key}"):
                means[-1][key] = _mean(written)
    ground = ground_of_layers(study, means, (), f"{where}.layers")

    doubts = []
    for parameter, (index, key) in ground.owners.items():
        if isinstance(written := table.layers[index].get(key), dict):
            with about(f"{where}.layers[{index}].{key}"):
                std = _std(written, ground.fixed[parameter], ground.unit(parameter))
            # A named layer with the same figures is the same slab or soil in every standard.
            label = (parameter, ground.fixed[parameter], std)
            doubts.append(Doubt(parameter, std, label if "name" in table.layers[index] else None))

    (vertical,) = table.given(CLEARANCE, "height")
    with about(f"{where}.{vertical}"):
        written = getattr(table, vertical)
        clearance = to_si(_mean(written), "m")
        if clearance < 0:
            raise InputError("it is measured from the housing's underside, and cannot be negative")
        if isinstance(written, dict):
            doubts.append(Doubt(CLEARANCE, _std(written, clearance, "m")))
    ground = replace(ground, fixed=ground.fixed | {CLEARANCE: clearance}, vertical=CLEARANCE)
    with about(where):
        ground = fit_ground(ground, frequencies, 0.0, SLICING_TOLERANCE)
    return known_ground(table.file, ground, [doubt for doubt in doubts if doubt.std > 0])


def stated_standards(study: Study, table: Calibration, frequencies: Real) -> list[KnownGround]:
    """Return the plates, and then the standards."""
    doubts = []
    if table.height_std:
        doubts.append(Doubt(CLEARANCE, table.height_std))
    if table.offset_std:
        doubts.append(Doubt(CLEARANCE, table.offset_std, "plates"))
    return [plate(entry.file, entry.height, doubts) for entry in table.plates] + [
        _standard(study, entry, f"calibration.standards[{index}]", frequencies)
        for index, entry in enumerate(table.standards)
    ]


def unknowns_of(standards: list[KnownGround]) -> list[Unknown]:
    """Return one unknown for each doubt, or for each group that shares a label."""
    groups: dict[Hashable, tuple[Doubt, list[int]]] = {}
    for index, standard in enumerate(standards):
        for place, doubt in enumerate(standard.doubts):
            groups.setdefault(doubt.shared_as or (index, place), (doubt, []))[1].append(index)
    return [Unknown(doubt.parameter, tuple(group), doubt.std) for doubt, group in groups.values()]
