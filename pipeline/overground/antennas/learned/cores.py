"""Stations that have cores, as further standards of a learned antenna."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from overground.antennas.learned.lessons import CoredStation
from overground.messages import warn
from overground.surveys.base import Survey
from overground.surveys.cores import Cores
from overground_solver.common import Real
from overground_solver.ground.model import Ground

MOST_CORES = 40  # each adds all that the study seeks to the unknowns of the refinement


def _measured(cores: Cores, station: int) -> tuple[dict[str, float], dict[str, float]]:
    """Return the means and standard deviations of what one station's cores give."""
    means, stds = {}, {}
    for name, values in cores.values.items():
        rows = (cores.stations == station) & np.isfinite(values)
        if rows.any():
            precisions = cores.stds[name][rows] ** -2
            means[name] = float(np.average(values[rows], weights=precisions))
            stds[name] = float(precisions.sum() ** -0.5)
    return means, stds


def cored_stations(
    cores: Cores, survey: Survey, ground: Ground, columns: Mapping[str, Real]
) -> list[CoredStation]:
    """Return the usable stations that have cores.

    `columns` holds the parameters that are known at each station, and not sought.
    """
    stations = np.unique(cores.stations)
    if len(stations) > MOST_CORES:
        warn(f"the antenna learns from only {MOST_CORES} of the {len(stations)} cored stations")
        stations = stations[np.linspace(0, len(stations) - 1, MOST_CORES).astype(int)]
    measurements, cored = survey.read(stations), []
    for row, station in enumerate(stations.tolist()):
        known = {name: float(column[station]) for name, column in columns.items()}
        means, stds = _measured(cores, station)
        if measurements.faults[row] or not means or not np.isfinite(list(known.values())).all():
            continue
        ranges = {name: span for name, span in ground.ranges.items() if name not in known}
        for name, mean in means.items():  # a core may lie just outside the bounds
            ranges[name] = min(ranges[name][0], mean), max(ranges[name][1], mean)
        at_core = replace(
            ground, fixed=ground.fixed | known | means, ranges=ranges, valueless=frozenset()
        )
        cored.append(CoredStation(f"station {station}", at_core, stds, measurements.spectra[row]))
    return cored
