"""The surveyor's cores: values measured directly at some stations."""

from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from overground.formats.stations import StationColumn, column_name, read_columns
from overground.messages import about, log, unknown
from overground.surveys.columns import in_unit_of
from overground_solver import InputError
from overground_solver.common import Index, Mask, Real
from overground_solver.ground.model import Ground

PLACES = ("station", "file", "distance", "chainage", "x")
DISTANCES = PLACES[2:]
USUAL_ERROR = 0.02  # of the value, where no _std is given: 2 mm on a core of 100 mm
MAX_SPACINGS = 2  # how far a core may lie from its station, in spacings of the stations


@dataclass(frozen=True, eq=False)
class Cores:
    """Values and standard deviations are [core], in SI, and NaN where nothing was measured."""

    stations: Index
    values: dict[str, Real]
    stds: dict[str, Real]

    def __len__(self) -> int:
        return len(self.stations)

    def __getitem__(self, chosen: Mask) -> "Cores":
        values = {name: of_cores[chosen] for name, of_cores in self.values.items()}
        stds = {name: of_cores[chosen] for name, of_cores in self.stds.items()}
        return Cores(self.stations[chosen], values, stds)


def _by_label(wanted: StationColumn, labels: StationColumn, what: str) -> Index:
    def text(label: object) -> str:
        if isinstance(label, str):
            return PureWindowsPath(label).name.lower()
        return f"{label:.15g}"

    known = np.array([text(label) for label in labels.values])
    stations = []
    for label in map(text, wanted.values):
        matches = np.flatnonzero(known == label)
        if not len(matches):
            raise unknown(what, label, known[:1000])
        if len(matches) > 1:
            raise InputError(f"the {what} {label} has several stations; give the distance too")
        stations.append(matches[0])
    return np.array(stations)


def _by_distance(cores: dict[str, StationColumn], labels: dict[str, StationColumn]) -> Index:
    given = next(name for name in DISTANCES if name in cores)
    along = next((name for name in (given, *DISTANCES) if name in labels), None)
    if along is None:
        raise InputError(f"the stations have no {given}; place each core by station or by file")
    line = in_unit_of(labels[along], "m", along)
    spacing = np.nanmedian(abs(np.diff(line))) if len(line) > 1 else np.inf
    stations = []
    for row, distance in enumerate(in_unit_of(cores[given], "m", given)):
        gaps = np.nan_to_num(abs(line - distance), nan=np.inf)
        if "file" in cores and "file" in labels:
            name = PureWindowsPath(cores["file"].values[row]).name.lower()
            gaps[np.char.lower(labels["file"].values.astype(str)) != name] = np.inf
        if not gaps.min() <= MAX_SPACINGS * spacing:
            raise InputError(
                f"no station lies near {given} {distance:g} m (the line runs from "
                f"{np.nanmin(line):g} to {np.nanmax(line):g} m); check its unit and its file"
            )
        nearest = np.flatnonzero(gaps <= gaps.min() + spacing / 2)
        if (
            "file" in labels
            and len(set(labels["file"].values[nearest])) > 1
            and np.ptp(nearest) > 1
        ):
            raise InputError(f"several files pass {given} {distance:g} m; add a column file")
        stations.append(gaps.argmin())
    return np.array(stations)


def _stations(
    cores: dict[str, StationColumn], labels: dict[str, StationColumn], count: int
) -> Index:
    if "station" in cores:
        numbers = labels.get("station", StationColumn(np.arange(count)))
        return _by_label(cores["station"], numbers, "station")
    has_distance = any(name in cores for name in DISTANCES)
    if has_distance and (any(name in labels for name in DISTANCES) or "file" not in cores):
        return _by_distance(cores, labels)
    if "file" in cores and "file" in labels:
        return _by_label(cores["file"], labels["file"], "file")
    raise InputError("add a column that places each core: station, file or distance")


def read_cores(
    path: Path, labels: dict[str, StationColumn], count: int, ground: Ground, sought: list[str]
) -> Cores:
    """Return the cores of a table, for a survey of `count` stations with these labels."""
    table = read_columns(path)
    with about(path):
        stations = _stations(table, labels, count)
        values, stds = {}, {}
        for name in sought:
            heading, unit = column_name(name), ground.unit(name)
            if heading not in table:
                continue
            values[name] = in_unit_of(table[heading], unit, heading)
            stds[name] = USUAL_ERROR * abs(values[name])
            if f"{heading}_std" in table:
                stated = in_unit_of(table[f"{heading}_std"], unit, f"{heading}_std")
                stds[name] = np.where(np.isfinite(stated), stated, stds[name])
            if (stds[name] <= 0).any():
                raise InputError(f"give {heading}_std above 0 for every core")
            low, high = ground.span(name)
            outside = (values[name] < low - 3 * stds[name]) | (values[name] > high + 3 * stds[name])
            if outside.any():
                raise InputError(
                    f"{heading} = {values[name][outside][0]:g} lies outside its bounds, {low:g} to "
                    f"{high:g}; put its unit in the heading, as '{heading} (mm)', or widen them"
                )
        if not values:
            raise InputError(f"no column is a sought parameter; head one {' or '.join(sought)}")
        used = {*PLACES, *(column_name(name) + end for name in values for end in ("", "_std"))}
        if unused := [heading for heading in table if heading not in used]:
            log.warning(
                "%s: these columns are not sought, so not used: %s", path, ", ".join(unused)
            )
    return Cores(stations, values, stds)
