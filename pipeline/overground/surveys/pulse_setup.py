"""Opening a study's radar files, and deciding once how all of their traces are prepared."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from overground.formats.radar.reading import TABLE_ENDINGS, is_radar_file, open_radar
from overground.messages import about, in_hertz, log, warn
from overground.storage.reading import open_result
from overground.study.loading import Study
from overground.surveys.patterns import matching_files
from overground.surveys.pulse_checks import (
    check_coverage,
    check_pulses,
    filters_of,
    warn_of_clipped_direct_wave,
    warn_of_filters,
    warn_of_movement,
    warn_of_other_shape,
    warn_of_unrecorded_gain,
)
from overground.surveys.pulse_shapes import as_curve, delayed
from overground.surveys.pulse_spectra import Sample, Transform, choose_transform
from overground.surveys.pulse_timing import DirectWave, PlacedFile, Timing, choose_timing
from overground.surveys.pulse_traces import Probe, probe_file
from overground.surveys.table import Data
from overground_solver import InputError
from overground_solver.common import Real

ANALYSER_KEYS = ("traces", "variable", "frequency_unit", "format", "conjugate")
SAME_INTERVAL = 1e-3  # relative; headers round the window


@dataclass(frozen=True, eq=False)
class Preparation:
    """What is the same for the survey's files and the calibration's."""

    table: Data
    timing: Timing
    transform: Transform
    recordings: dict[Path, PlacedFile]  # the calibration's files
    filters: str  # of the calibration's files
    sky: tuple[Real, Real] | None  # the times in s and the mean trace of the free-space recording

    def recording(self, path: Path) -> PlacedFile:
        if path in self.recordings:
            return self.recordings[path]
        return self.timing.place(_probe(path, self.table), drifts=False)

    def sky_in(self, file: PlacedFile) -> Real:
        """Return the free-space recording at a file's samples, or zeros if there is none."""
        if self.sky is None:
            return np.zeros(len(file.time))
        time, trace = self.sky
        return as_curve(trace)((file.time - time[0]) / (time[1] - time[0]))

    def attributes(self) -> dict[str, Any]:
        return {
            **self.transform.attributes(),
            **self.timing.direct.attributes(),
            "pulse_origin": self.timing.origin,
            "pulse_has_direct_wave": int(self.timing.has_direct_wave),
            "pulse_filters": self.filters,
        }


def is_pulse_data(table: Data) -> bool:
    if any(map(is_radar_file, table.files)):
        return True
    is_table = all(pattern.lower().endswith(TABLE_ENDINGS) for pattern in table.files)
    return is_table and table.interval is not None


def _header_interval(path: Path, table: Data) -> float | None:
    """Return the interval in s that a file itself gives, if any."""
    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        return open_radar(path, table.channel).interval
    return None


def _check_one_interval(paths: list[Path], table: Data) -> None:
    """Refuse data.interval for files of one format that were recorded with different windows."""
    endings = {Path(pattern).suffix.lower() for pattern in table.files}
    first: tuple[Path, float] | None = None
    for path in paths:
        is_overridden = table.interval and is_radar_file(path) and path.suffix.lower() in endings
        if not is_overridden or (interval := _header_interval(path, table)) is None:
            continue
        first = first or (path, interval)
        if abs(interval / first[1] - 1) > SAME_INTERVAL:
            raise InputError(
                f"data.interval cannot hold for both {first[0].name} and {path.name}, whose "
                f"headers give {first[1] * 1e12:.5g} and {interval * 1e12:.5g} ps; remove it, or "
                "correct the headers"
            )


def _probe(path: Path, table: Data) -> Probe:
    # The survey's interval says nothing of a calibration file that has a format of its own.
    endings = {Path(pattern).suffix.lower() for pattern in table.files}
    takes_interval = path.suffix.lower() in endings or not is_radar_file(path)
    file = open_radar(path, table.channel, table.interval if takes_interval else None)
    with about(path):
        return probe_file(file)


def _check_keys(table: Data) -> None:
    for key in ANALYSER_KEYS:
        if getattr(table, key) != Data.model_fields[key].default:
            raise InputError(
                f"data.{key} is for an analyser's files, not a pulse radar's; remove it"
            )
    if len(table.s_parameters) > 1:
        raise InputError("data.s_parameters: a pulse radar's channel records only one; name that")


def _calibration_paths(study: Study) -> tuple[Path | None, list[Path]]:
    """Return the file of the sky, and those of plates and other known grounds."""
    if (table := study.tables.calibration) is None:
        return None, []
    files = [plate.file for plate in table.plates]
    files += [table.bounce.file] if table.bounce else []
    files += [standard.file for standard in table.standards]
    sky = study.path(table.free_space) if table.free_space else None
    return sky, [study.path(file) for file in files]


def _saved_address(study: Study) -> str | None:
    """Return the earlier result whose calibration or learned antenna the study uses, if any."""
    calibration, antenna = study.tables.calibration, study.tables.antenna
    if calibration and calibration.saved:
        return study.address(calibration.saved)
    if getattr(antenna, "kind", None) == "learned" and (path := getattr(antenna, "path", None)):
        return study.address(path)
    return None


def _from_saved(address: str, table: Data, survey: list[Probe]) -> Preparation:
    with about(address):
        result = open_result(address)
        if "pulse_window" not in result.attrs:
            raise InputError("it was not made from a pulse radar's files; calibrate this radar")
    attrs = result.attrs
    timing = Timing(
        DirectWave.from_attributes(attrs),
        float(attrs["pulse_origin"]),
        bool(attrs["pulse_has_direct_wave"]),
    )
    check_pulses(survey, timing.direct.period)
    checked = timing.checked(survey)
    if timing.direct.is_separate and not checked.direct.is_separate:
        warn(
            f"the survey's direct wave has another shape than in {address}, so the radar or its "
            "settings have changed, or the antenna is much lower; calibrate again"
        )
    warn_of_filters(survey, attrs["pulse_filters"], "the saved calibration")
    transform = Transform.from_attributes(attrs, result["frequency"].values)
    return Preparation(table, checked, transform, {}, attrs["pulse_filters"], None)


def _mean_trace(sky: Sample) -> tuple[Real, Real]:
    traces = sky.traces
    if sky.file.direct.is_separate:
        traces = delayed(traces, -sky.file.match(traces).lag)
    return sky.file.time, traces.mean(axis=0)


def _from_recordings(
    study: Study, table: Data, survey: list[Probe]
) -> tuple[list[PlacedFile], Preparation]:
    sky_path, paths = _calibration_paths(study)
    with about("calibration"):
        probes = {path: _probe(path, table) for path in [*paths, *filter(None, [sky_path])]}
    first = next(iter(probes.values()), survey[0])
    if is_radar_file(first.file.path):
        warn_of_filters([*survey, *probes.values()], filters_of(first), first.file.path.name)

    if paths:
        check_pulses(survey, first.cleaner.period * first.file.interval)
        warn_of_unrecorded_gain([*survey, *probes.values()])
    sky_probe = probes[sky_path] if sky_path else None
    timing = choose_timing(sky_probe, [probes[path] for path in paths], survey)
    if paths and not timing.direct.is_separate:
        warn_of_other_shape(sky_probe, [probes[path] for path in paths], survey)
    recordings = {path: timing.place(probe, drifts=False) for path, probe in probes.items()}
    samples = {path: Sample(probes[path], placed) for path, placed in recordings.items()}
    lines = [Sample(probe, timing.place(probe, drifts=True)) for probe in survey]
    sky = samples[sky_path] if sky_path else None
    transform = choose_transform(sky, [samples[path] for path in paths], lines)
    if study.tables.frequency:
        wanted = study.frequencies()
        with about("frequency"):
            transform = transform.between(wanted.min(), wanted.max())
    mean_sky = _mean_trace(sky) if sky else None
    preparation = Preparation(table, timing, transform, recordings, filters_of(first), mean_sky)
    for plate in study.tables.calibration.plates if study.tables.calibration else ():
        sample = samples[study.path(plate.file)]
        warn_of_movement(sample, preparation.sky_in(sample.file))
    return [line.file for line in lines], preparation


def prepare_files(study: Study, table: Data) -> tuple[list[PlacedFile], Preparation]:
    """Return the files of [data], and how their traces and the calibration's become spectra."""
    _check_keys(table)
    paths = [Path(path) for pattern in table.files for path in matching_files(study, pattern)]
    sky, standards = _calibration_paths(study)
    _check_one_interval([*paths, *standards, *filter(None, [sky])], table)
    survey = [_probe(path, table) for path in paths]
    if address := _saved_address(study):
        preparation = _from_saved(address, table, survey)
        files = [preparation.timing.place(probe, drifts=True) for probe in survey]
    else:
        files, preparation = _from_recordings(study, table, survey)
    transform = preparation.transform
    for probe, file in zip(survey, files, strict=True):
        check_coverage(file, transform)
        warn_of_clipped_direct_wave(probe, file)
    log.info(
        "Traces: a window of %.3g ns%s gives %d frequencies from %s to %s.",
        transform.window * 1e9,
        ", damped because it cuts the signal off," if transform.damping else "",
        len(transform.frequencies),
        *(in_hertz(float(f"{edge:.3g}")) for edge in transform.frequencies[[0, -1]]),
    )
    return files, preparation
