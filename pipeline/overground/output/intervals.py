"""A survey summarised by distance, as road agencies report it."""

import numpy as np
import xarray as xr

from overground.messages import about, log
from overground.output.line import distance_along
from overground.output.section import estimates, statuses
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Index, Mask, Real

MAX_INTERVALS = 1_000_000
_ROUNDING = 1e-9  # of an interval's length: a station at 0.3 m starts the fourth interval of 0.1 m


def parse_length(text: str) -> float:
    """Return the length in m that --every gives."""
    with about("--every"):
        length = to_si(text, "m")
        if length <= 0:
            raise InputError('give a length above 0, such as "10 m"')
    return length


def intervals(result: xr.Dataset, length: float) -> xr.Dataset:
    """Return a summary of each stretch of `length` m, from `start` up to but not including `end`.

    For each estimate it holds `_mean`, `_spread`, `_standard_error` and `_count`, over the
    stations where that estimate is ok. `stations` counts all, and `share_ok` is the fraction of
    them whose own status is ok. A stretch with no station is kept, so that gaps show.
    """
    distance = _distance(result)
    if any(f"{name}_std_shared" not in result for name in estimates(result)):
        log.warning(
            "Warning: the result does not say how much of each error all stations share. Where it "
            "does not, the standard error takes the whole error as shared."
        )
    parts = []
    for file, stations in _lines(result, distance).items():
        part = _line_intervals(result.isel(station=stations), distance[stations], length)
        if file:
            part.coords["file"] = ("interval", np.full(part.sizes["interval"], file, object))
        parts.append(part)
    summary = xr.concat(parts, "interval")
    return summary.assign_coords(interval=np.arange(summary.sizes["interval"]))


def _lines(result: xr.Dataset, distance: Real) -> dict[str, Index]:
    """Return the stations that have a distance: by file, if the distance starts anew in each."""
    placed = np.flatnonzero(np.isfinite(distance))
    steps = np.diff(distance[placed])
    if "file" in result.coords and (steps < 0).any() and (steps > 0).any():
        files = np.array(result["file"].values.tolist())[placed]
        names = dict.fromkeys(files.tolist())
        if 1 < len(names) < len(files) / 2:
            return {name: placed[files == name] for name in names}
    return {"": placed}


def _line_intervals(result: xr.Dataset, distance: Real, length: float) -> xr.Dataset:
    number = np.floor(distance / length + _ROUNDING)
    if np.ptp(number) >= MAX_INTERVALS:
        raise InputError(
            f"--every: that would be {np.ptp(number) + 1:,.0f} intervals, and the limit is "
            f"{MAX_INTERVALS:,}; give a longer one, or check the stations' distances"
        )
    interval = (number - number.min()).astype(np.intp)
    edges = np.round(length * np.arange(number.min(), number.max() + 2), 9)
    summary = xr.Dataset(coords={"interval": np.arange(len(edges) - 1)})
    summary.coords["start"] = ("interval", edges[:-1], {"units": "m"})
    summary.coords["end"] = ("interval", edges[1:], {"units": "m"})
    summary = summary.assign_coords(_middle_positions(result, interval))
    counts = np.bincount(interval)
    summary["stations"] = ("interval", counts)
    summary["share_ok"] = ("interval", _ratio(np.bincount(interval, _is_ok(result)), counts))
    for name in estimates(result):
        summary.update(_statistics(result, name, interval))
    return summary


def _distance(result: xr.Dataset) -> Real:
    distance = distance_along(result)
    if distance is None:
        raise InputError(
            "--every needs the stations' places; give data.stations a column distance, "
            "or latitude and longitude"
        )
    if unplaced := np.count_nonzero(~np.isfinite(distance)):
        log.warning("Warning: %d station(s) have no distance, and are in no interval.", unplaced)
    return distance


def _is_ok(result: xr.Dataset, name: str | None = None) -> Mask:
    return np.asarray(statuses(result, name) == "ok")


def _ratio(total: Real | Index, count: Index) -> Real:
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _statistics(result: xr.Dataset, name: str, interval: Index) -> dict[str, xr.Variable]:
    """Return one estimate's statistics in each interval.

    Over n stations, the errors that are each station's own average out and the shared one stays:

        standard error² = Σ σ_own² / n² + (Σ σ_shared / n)²,    σ_own² = σ² − σ_shared²
    """
    values, std = result[name].values, result[f"{name}_std"].values
    shared = result[f"{name}_std_shared"].values if f"{name}_std_shared" in result else std
    trusted = _is_ok(result, name) & np.isfinite(values)

    def total(terms: Real) -> Real:
        return np.asarray(np.bincount(interval, np.where(trusted, terms, 0)), float)

    count = np.bincount(interval, trusted).astype(np.intp)
    mean = _ratio(total(values), count)
    spread = np.sqrt(_ratio(total((values - mean[interval]) ** 2), count - 1))
    own_variance = _ratio(total(np.maximum(std**2 - shared**2, 0)), count**2)
    standard_error = np.sqrt(own_variance + _ratio(total(shared), count) ** 2)
    units = {"units": result[name].attrs.get("units", "1")}
    return {
        f"{name}_mean": xr.Variable("interval", mean, units),
        f"{name}_spread": xr.Variable("interval", spread, units),
        f"{name}_standard_error": xr.Variable("interval", standard_error, units),
        f"{name}_count": xr.Variable("interval", count),
    }


def _middle_positions(result: xr.Dataset, interval: Index) -> dict[str, xr.Variable]:
    """Return the latitude and longitude of each interval's middle station, if stations have any."""
    if not {"latitude", "longitude"} <= set(result.coords):
        return {}
    located = np.flatnonzero(np.isfinite(result["latitude"].values + result["longitude"].values))
    located = located[np.argsort(interval[located], kind="stable")]
    occupied, first, count = np.unique(interval[located], return_index=True, return_counts=True)
    positions = {}
    for name in ("latitude", "longitude"):
        degrees = np.full(interval.max() + 1, np.nan)
        degrees[occupied] = result[name].values[located[first + count // 2]]
        positions[name] = xr.Variable("interval", degrees, result[name].attrs)
    return positions
