"""The measured stations: a file each, or one dataset. Values are read a chunk at a time, where they are used."""

import glob
import hashlib
import re
from abc import ABC, abstractmethod
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from overground import features
from overground.formats.stations import StationColumn
from overground.formats.traces import TraceReader, is_placeholder, nearest_in, positions_in
from overground.messages import about, in_hertz
from overground.storage.reading import open_dataset
from overground.study.loading import Study
from overground.surveys.base import Measurements, Survey, SurveyOpener
from overground.surveys.table import Data
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Array
from overground_solver.hashing import digest

if TYPE_CHECKING:
    import xarray


def on_grid(reader: TraceReader, path: Path, frequencies: Array) -> Array:
    """A file's values [frequency, trace] at exactly these frequencies."""
    grid, values = reader(path)
    found = positions_in(grid, frequencies)
    if found is None:
        raise InputError(
            f"{path}: it is on another frequency grid ({len(grid)} from {in_hertz(grid[0])} to {in_hertz(grid[-1])}); "
            "measure all sweeps with the same settings"
        )
    if not np.isfinite(values[found]).all():
        raise InputError(
            f"{path}: some values are missing or are not finite numbers; export it again"
        )
    return np.asarray(values[found])


@dataclass(frozen=True, eq=False)
class AnalyserSurvey(ABC):
    reader: TraceReader
    frequencies: Array
    count: int

    is_s_parameter = True
    damping = 0.0

    @abstractmethod
    def read(self, stations: Array) -> Measurements: ...

    def recording(self, path: Path) -> Array:
        return on_grid(self.reader, path, self.frequencies)[None]

    def at(self, frequencies: Array) -> Survey:
        return replace(self, frequencies=frequencies)

    def referred_to(self, impedances: list[float] | None) -> Survey:
        return replace(self, reader=replace(self.reader, impedances=impedances))

    def paths(self) -> list[Path]:
        return []

    def identity(self) -> dict[str, Any]:
        return {"stations": self.count, "content": self.content()}

    def attributes(self) -> dict[str, Any]:
        return {}

    @abstractmethod
    def content(self) -> str:
        """A hash of the data, so that a resumed run notices a change."""

    @abstractmethod
    def columns(self) -> dict[str, StationColumn]: ...


@dataclass(frozen=True, eq=False)
class FileSurvey(AnalyserSurvey):
    files: list[str]

    def paths(self) -> list[Path]:
        return [Path(file) for file in self.files]

    def read(self, stations: Array) -> Measurements:
        values = np.full(
            (len(stations), len(self.frequencies), len(self.reader.names)), np.nan, complex
        )
        notes = [""] * len(stations)
        for row, station in enumerate(stations):
            try:
                values[row] = on_grid(self.reader, Path(self.files[station]), self.frequencies)
            except InputError as error:
                notes[row] = str(error).replace(self.files[station], Path(self.files[station]).name)
        return Measurements(values, [note or None for note in notes])

    def content(self) -> str:
        hashed = hashlib.sha256()
        for path in map(Path, self.files):
            with suppress(OSError):
                hashed.update(path.name.encode(errors="replace") + path.read_bytes())
        return hashed.hexdigest()[:16]

    def columns(self) -> dict[str, StationColumn]:
        return {
            "file": StationColumn(
                np.array(
                    [Path(path).name.encode(errors="replace").decode() for path in self.files],
                    object,
                )
            )
        }


@dataclass(frozen=True, eq=False)
class DatasetSurvey(AnalyserSurvey):
    address: str
    variable: str

    def _traces(self) -> "xarray.DataArray":
        return _traces(open_dataset(self.address), self.variable)

    def read(self, stations: Array) -> Measurements:
        traces = self._traces()
        rows = slice(stations[0], stations[-1] + 1) if (np.diff(stations) == 1).all() else stations
        values = _chosen(traces.isel({traces.dims[0]: rows}), self.reader.names)
        values = values[:, nearest_in(_hertz(traces), self.frequencies)]
        values = values.conj() if self.reader.conjugate else values
        notes = [
            "some values are missing or are not finite numbers" if not np.isfinite(one).all()
            else "a trace is a placeholder (zeros or −200 dB)" * any(map(is_placeholder, one.T))
            for one in values
        ]  # fmt: skip
        return Measurements(values, [note or None for note in notes])

    def content(self) -> str:
        traces, hashed, step = self._traces(), "", max(1, 500_000 // len(self.frequencies))
        for start in range(0, self.count, step):
            hashed = digest(hashed, traces[start : start + step].values)
        return hashed[:16]

    def columns(self) -> dict[str, StationColumn]:
        dataset = open_dataset(self.address)
        along = self._traces().dims[0]
        return {
            str(name): StationColumn(np.asarray(v.values), v.attrs.get("units"))
            for name, v in dataset.variables.items()
            if v.dims == (along,) and v.dtype.kind != "c"
        }


def _hertz(traces: "xarray.DataArray") -> Array:
    return np.asarray(
        traces["frequency"].values
        * to_si(f"1 {traces['frequency'].attrs.get('units', 'Hz')}", "Hz")
    )


def _traces(dataset: "xarray.Dataset", variable: str) -> "xarray.DataArray":
    if (
        variable not in dataset
        or "frequency" not in dataset[variable].dims
        or "frequency" not in dataset.coords
    ):
        raise InputError(
            f"a dataset needs a complex variable {variable}(station, frequency), and the coordinate frequency in Hz"
        )
    traces = dataset[variable]
    if traces.dtype.kind != "c":
        raise InputError(f"{variable} is real, so it holds magnitudes only; store complex values")
    along = [
        dim for dim in traces.dims if dim not in ("frequency", "s_parameter", "port_out", "port_in")
    ]
    if len(along) > 1:
        raise InputError(f"{variable} has the dimensions {along}; stack them into one, station")
    return (traces if along else traces.expand_dims("station")).transpose(
        *along or ["station"], "frequency", ...
    )


def port_pair(name: str) -> tuple[int, int]:
    """ "S21" or "S2_1" -> indices (out, in)."""
    match = re.fullmatch(r"[Ss](?:([1-9])([1-9])|([1-9]\d*)_([1-9]\d*))", name)
    if not match:
        raise InputError(f'data.s_parameters: {name!r} is not of the form "S11" or "S21"')
    return int(match[1] or match[3]) - 1, int(match[2] or match[4]) - 1


def _chosen(traces: "xarray.DataArray", names: tuple[str, ...]) -> Array:
    try:
        if "port_out" in traces.dims:
            parts = [
                traces.isel(dict(zip(("port_out", "port_in"), port_pair(name), strict=True)))
                for name in names
            ]
        elif "s_parameter" in traces.coords:
            labels = [str(label).upper() for label in np.ravel(traces["s_parameter"].values)]
            parts = [
                traces.isel(s_parameter=labels.index(name.upper()), missing_dims="ignore")
                for name in names
            ]
        else:
            parts = (
                [traces.isel(s_parameter=index) for index in range(len(names))]
                if traces.ndim > 2 or len(names) > 1
                else [traces]
            )
        if (
            traces.sizes.get("s_parameter", len(names)) != len(names)
            and "s_parameter" not in traces.coords
        ):
            raise ValueError
    except (IndexError, ValueError):
        raise InputError(
            f"data: the dataset does not hold {', '.join(names)}; label them along a dimension s_parameter"
        ) from None
    return np.stack([part.values for part in parts], axis=-1).astype(complex)


def _natural(path: str) -> list[str | int]:
    return [
        int(part) if index % 2 else part
        for index, part in enumerate(re.split(r"(\d+)", path.lower()))
    ]


def matching_files(study: Study, pattern: str) -> list[str]:
    path = study.path(pattern)
    if path.exists():
        return [str(path)]
    # Instruments write .S1P as often as .s1p, and a station left out in silence would shift all the rest.
    stem, dot, ending = pattern.replace("\\", "/").rpartition(".")
    either = (
        stem
        + dot
        + (
            "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in ending)
            if dot and ending.isalnum()
            else ending
        )
    )
    found = [
        str(study.folder / name)
        for name in glob.glob(str(Path(either).expanduser()), root_dir=study.folder, recursive=True)
    ]
    if not found:
        raise InputError(f"data.files: nothing matches {path}; paths start from the study's folder")
    return sorted(found, key=_natural)


def open_survey(study: Study, table: Data) -> Survey:
    """Return the stations that [data] names."""
    for reference in features.SURVEYS:
        opener: SurveyOpener = features.load(reference)
        if survey := opener(study, table):
            return survey
    raise InputError("data.files: these files are of no known kind")


def open_analyser_survey(study: Study, table: Data) -> Survey:
    if table.traces and len(table.traces) != len(table.s_parameters):
        raise InputError("data.traces: give one name in the files for each of s_parameters")
    reader = TraceReader(
        tuple(table.traces or table.s_parameters),
        None,
        table.frequency_unit,
        table.format,
        table.conjugate,
    )
    first = study.address(table.files[0])
    if (
        "://" in first
        or first.lower().endswith((".zarr", ".nc", ".nc4", ".h5"))
        or Path(first, "zarr.json").exists()
    ):
        with about(first):
            if len(table.files) > 1:
                raise InputError("give one dataset, or only Touchstone and CSV files")
            traces = _traces(open_dataset(first), table.variable)
            grid = np.unique(_hertz(traces))
            if grid[-1] < 1e3 or len(grid) < traces.sizes["frequency"] or not len(traces):
                raise InputError("it needs at least one station, and distinct frequencies in Hz")
        return DatasetSurvey(reader, grid[grid > 0], len(traces), first, table.variable)
    paths = [path for pattern in table.files for path in matching_files(study, pattern)]
    if folder := next((path for path in paths if Path(path).is_dir()), None):
        raise InputError(
            f'data.files: {folder} is a folder; give a pattern such as "{Path(folder).name}/*.s1p"'
        )
    grids, errors = [], []
    for path in paths[
        :200
    ]:  # the grid that most of the first files share, since any one may be damaged
        try:
            grids.append(reader(Path(path))[0].tobytes())
        except InputError as error:
            errors.append(error)
        if len(grids) == 5:
            break
    if not grids:
        raise errors[0]
    grid = np.frombuffer(
        max(Counter(grids).items(), key=lambda entry: (entry[1], len(entry[0])))[0]
    )
    if not grid[-1] >= 1e3:
        raise InputError(f"{paths[0]}: its frequencies end at {grid[-1]:g} Hz; check their unit")
    return FileSurvey(reader, grid[grid > 0], len(paths), paths)
