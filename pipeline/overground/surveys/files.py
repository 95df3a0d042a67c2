"""A survey in an analyser's files. Each sweep in them is a station."""

import hashlib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np

from overground.formats.columns import StationColumn, parse_columns
from overground.formats.impedance import Impedances, in_ohms
from overground.formats.radar.reading import is_radar_file
from overground.formats.tables import Table
from overground.formats.traces import Sweep, TraceReader
from overground.messages import about, log, warn
from overground.study.loading import Study
from overground.surveys.analyser import AnalyserSurvey, report_doubts, trace_reader, values_at
from overground.surveys.base import Measurements
from overground.surveys.patterns import matching_files
from overground.surveys.table import Data
from overground.units import LOWEST_FREQUENCY
from overground_solver import InputError
from overground_solver.common import Index, Real

# Any one file may be damaged, so the survey takes what most of its first readable files share.
_SAMPLE_FILES = 5
_MOST_TRIES = 200
_HIGHEST_FREQUENCY = 1e13  # Hz; no analyser reaches it
_USUAL_IMPEDANCE = 50.0  # ohms


@dataclass(frozen=True, eq=False)
class FileSurvey(AnalyserSurvey):
    """Stations in Touchstone, CSV or another `AnalyserFormat`."""

    files: list[str]
    sweep_counts: Index  # [file], how many stations each holds
    labels: dict[str, StationColumn]  # the files' own columns, where they hold several stations
    has_mixed_impedances: bool

    def referred_to(self, impedances: list[float] | None) -> Self:
        is_unusual = set(self.impedances or ()) - {_USUAL_IMPEDANCE}
        if impedances is None and self.has_mixed_impedances and is_unusual:
            warn(
                "data.files: they have different reference impedances, and the antenna has none. "
                f"All were referred to {in_ohms(self.impedances or ())}, as most of the first are; "
                "if the antenna is matched to another, export them all with that"
            )
        return super().referred_to(impedances)

    def read(self, stations: Index) -> Measurements:
        shape = (len(stations), len(self.frequencies), len(self.reader.names))
        spectra = np.full(shape, np.nan, complex)
        faults: list[str | None] = [None] * len(stations)
        firsts = np.cumsum(self.sweep_counts) - self.sweep_counts
        files = np.searchsorted(firsts, stations, side="right") - 1
        for row, (station, file) in enumerate(zip(stations, files, strict=True)):
            path = Path(self.files[file])
            try:
                sweep = self._sweep(path, station - firsts[file], self.sweep_counts[file])
                with about(path):
                    spectra[row] = values_at(sweep, self.frequencies)
            except InputError as error:
                faults[row] = str(error).replace(str(path), _printable_name(path))
        return Measurements(spectra, faults)

    def _sweep(self, path: Path, index: int, count: int) -> Sweep:
        if count == 1:
            return self.reader.sweep(path)
        sweeps = _sweeps_of_large_file(self.reader, path)
        if len(sweeps) != count:
            raise InputError(f"{path}: it has changed since the run began; run it again")
        return sweeps[index]

    def paths(self) -> list[Path]:
        if self.count > len(self.files):
            return []
        return [Path(file) for file in self.files]

    def columns(self) -> dict[str, StationColumn]:
        names = np.array([_printable_name(Path(file)) for file in self.files], object)
        return self.labels | {"file": StationColumn(np.repeat(names, self.sweep_counts))}

    def content(self) -> str:
        hashed = hashlib.sha256()
        for path in map(Path, self.files):
            with suppress(OSError):
                hashed.update(path.name.encode(errors="replace") + path.read_bytes())
        return hashed.hexdigest()[:16]


def _printable_name(path: Path) -> str:
    return path.name.encode(errors="replace").decode()


def _sweeps_of_large_file(reader: TraceReader, path: Path) -> list[Sweep]:
    """Return a file's sweeps, parsed once for all the chunks that a worker takes from it."""
    try:
        status = path.stat()
    except OSError:
        return reader.sweeps(path)  # which says why it cannot be read
    impedances = tuple(reader.impedances or ())
    version = (status.st_mtime_ns, status.st_size)
    return _parsed(replace(reader, impedances=None), impedances, path, version)


@lru_cache(maxsize=1)
def _parsed(
    reader: TraceReader, impedances: Impedances, path: Path, _version: object
) -> list[Sweep]:
    """Return the sweeps. The impedances come apart, since a list cannot be part of a key."""
    return replace(reader, impedances=list(impedances) or None).sweeps(path)


def _sample(reader: TraceReader, files: list[str]) -> dict[Path, list[Sweep]]:
    """Return the sweeps of the first few files that can be read."""
    sample = {}
    errors = []
    for path in map(Path, files[:_MOST_TRIES]):
        try:
            sample[path] = reader.sweeps(path)
        except InputError as error:
            errors.append(error)
        if len(sample) == _SAMPLE_FILES:
            break
    if not sample:
        raise errors[0]
    return sample


def _usual_grid(sweeps: list[Sweep]) -> Real:
    """Return the frequencies that most sweeps have; in a tie, the longest list."""
    counts = Counter(sweep.frequencies.tobytes() for sweep in sweeps)
    return np.frombuffer(max(counts, key=lambda grid: (counts[grid], len(grid))))


def _usual_reference(sweeps: list[Sweep]) -> Sweep:
    """Return a sweep with the reference that most have; in a tie, one of 50 Ω."""
    counts = Counter((sweep.states_reference, sweep.impedances) for sweep in sweeps)

    def rank(sweep: Sweep) -> tuple[int, bool]:
        is_usual = set(sweep.impedances or ()) == {_USUAL_IMPEDANCE}
        return counts[sweep.states_reference, sweep.impedances], is_usual

    return max(sweeps, key=rank)


def _labels_of_all(
    reader: TraceReader, files: list[str], sample: dict[Path, list[Sweep]]
) -> list[list[dict[str, str]]]:
    """Return the labels of each sweep of each file. An unreadable file counts as one sweep."""
    labels = []
    for path in map(Path, files):
        try:
            labels.append([sweep.labels for sweep in sample.get(path) or reader.sweeps(path)])
        except InputError as error:
            warn(f"{error}. It counts as one station, however many sweeps it holds")
            labels.append([{}])
    return labels


def _as_columns(labels: list[dict[str, str]]) -> dict[str, StationColumn]:
    """Return the columns that label the sweeps, read as those of a table of stations are."""
    headings = list(dict.fromkeys(heading for cells in labels for heading in cells))
    rows = [
        (number, [cells.get(heading, "") for heading in headings])
        for number, cells in enumerate(labels, 1)
    ]
    try:
        return parse_columns(Table(headings, rows)) if any(headings) else {}
    except InputError as error:
        reason = str(error).replace("line", "sweep", 1)
        warn(f"data.files: their other columns are not kept: {reason}")
        return {}


def open_file_survey(study: Study, table: Data) -> FileSurvey:
    """Return the stations in the files of [data]."""
    reader = trace_reader(table)
    files = [path for pattern in table.files for path in matching_files(study, pattern)]
    if folder := next((path for path in files if Path(path).is_dir()), None):
        raise InputError(
            f'data.files: {folder} is a folder; give a pattern such as "{Path(folder).name}/*.s1p"'
        )
    if radar := next((Path(path) for path in files if is_radar_file(path)), None):
        raise InputError(
            f"data.files: {radar.name} is a pulse radar's; end the pattern in {radar.suffix}"
        )
    sample = _sample(reader, files)
    sweeps = [sweep for of_file in sample.values() for sweep in of_file]
    grid = _usual_grid(sweeps)
    if not LOWEST_FREQUENCY <= grid[-1] <= _HIGHEST_FREQUENCY:
        raise InputError(f"{files[0]}: its frequencies end at {grid[-1]:g} Hz; check their unit")

    # Counting sweeps means reading every file, so it is done only where several are the rule.
    sweep_counts = np.ones(len(files), np.intp)
    labels = {}
    if sum(len(of_file) > 1 for of_file in sample.values()) >= len(sample) / 2:
        by_file = _labels_of_all(reader, files, sample)
        sweep_counts = np.array([len(of_file) for of_file in by_file])
        labels = _as_columns([cells for of_file in by_file for cells in of_file])
        log.info("%d file(s) hold %d sweeps; each is a station.", len(files), sweep_counts.sum())

    usual = _usual_reference(sweeps)
    survey = FileSurvey(
        reader=reader,
        s_parameters=tuple(table.s_parameters),
        frequencies=grid[grid > 0],
        count=int(sweep_counts.sum()),
        states_reference=usual.states_reference,
        impedances=usual.impedances,
        files=files,
        sweep_counts=sweep_counts,
        labels=labels,
        has_mixed_impedances=len({sweep.impedances for sweep in sweeps} - {None}) > 1,
    )
    first = next(iter(sample))
    report_doubts(first, sample[first][0], survey.s_parameters)
    _report_mixed_references(sample, usual)
    return survey


def _report_mixed_references(sample: dict[Path, list[Sweep]], usual: Sweep) -> None:
    """Warn if some files cannot be brought to the reference of the others."""
    for path, (sweep, *_) in sample.items():
        references = {_reference_in_words(sweep), _reference_in_words(usual)}
        are_both_known = sweep.impedances and usual.impedances
        is_harmless = references == {"no reference", in_ohms([_USUAL_IMPEDANCE])}
        if len(references) > 1 and not are_both_known and not is_harmless:
            warn(
                f"{path}: it states {_reference_in_words(sweep)} for its S-parameters, and other "
                f"files state {_reference_in_words(usual)}; export all with the same impedance"
            )
            return


def _reference_in_words(sweep: Sweep) -> str:
    if sweep.impedances:
        return in_ohms(sweep.impedances)
    return "a varying reference" if sweep.states_reference else "no reference"
