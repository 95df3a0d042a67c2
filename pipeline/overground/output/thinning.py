"""Choosing the stations of a long survey to show, so that nothing of note is lost."""

import numpy as np
import xarray as xr

from overground.output.model import read_model
from overground.output.section import section, statuses
from overground_solver.common import Index, Mask, Real

MAX_ORDINARY = 3000  # a few to a pixel
MAX_FLAGGED = 5000


def _extremes(values: Real, stretch: Index) -> Index:
    """Return the positions of the least and the greatest value in each stretch."""
    known = np.flatnonzero(np.isfinite(values))
    ordered = known[np.lexsort((values[known], stretch[known]))]
    _, first, count = np.unique(stretch[ordered], return_index=True, return_counts=True)
    return np.concatenate([ordered[first], ordered[first + count - 1]])


def _stretches(count: int, stretches: int) -> Index:
    """Return for each of `count` stations the number of its stretch of the line."""
    return np.arange(count) * max(1, stretches) // count


def _flagged(result: xr.Dataset) -> Mask:
    """Return the stations that are not ok: if too many, the first of each kind in each stretch."""
    status = statuses(result)
    flagged: Mask = status != "ok"
    if flagged.sum() <= MAX_FLAGGED:
        return flagged
    kinds = set(status[flagged])
    stretch = _stretches(len(status), MAX_FLAGGED // len(kinds))
    kept = np.zeros(len(status), bool)
    for kind in kinds:
        stations = np.flatnonzero(status == kind)
        kept[stations[np.unique(stretch[stations], return_index=True)[1]]] = True
    return kept


def notable_stations(result: xr.Dataset, wanted: Index) -> Index:
    """Return the rising positions of the stations to show: all, unless the survey is long.

    Then they are the `wanted` ones, the ends, the flagged ones, and in each stretch of the line
    those where an unknown or a depth is least and greatest.
    """
    count = result.sizes["station"]
    if count <= MAX_ORDINARY:
        return np.arange(count)
    kept = _flagged(result)
    kept[[0, count - 1, *wanted]] = True
    curves = {name: result[name].values for name in read_model(result.attrs).order}
    trusted = [np.where(statuses(result, name) == "ok", curves[name], np.nan) for name in curves]
    interfaces = section(result)
    trusted += list(interfaces["depth"].where(interfaces["status"] == "ok").values)
    stretch = _stretches(count, MAX_ORDINARY // (2 * len(trusted)))
    for values in trusted:
        kept[_extremes(values, stretch)] = True
    for values in curves.values():
        kept[_extremes(values, np.zeros(count, np.intp))] = True  # doubtful ones too
    return np.flatnonzero(kept)
