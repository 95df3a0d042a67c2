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
from overground.surveys.pulse_shapes import as_curve, delayed
from overground.surveys.pulse_spectra import Sample, Transform, choose_transform
from overground.surveys.pulse_stacks import aligned, surface_echoes
from overground.surveys.pulse_timing import COMPARED, DirectWave, PlacedFile, Timing, choose_timing
from overground.surveys.pulse_traces import Probe, probe_file
from overground.surveys.table import Data
from overground_solver import InputError
from overground_solver.common import LIGHT_SPEED, Real

ANALYSER_KEYS = ("traces", "variable", "frequency_unit", "format", "conjugate")
STILL = 1 / 40  # rms, in periods; a delay that scatters more weakens a mean echo by over 1 %
MEASURED_SHARE = 0.8  # of the direct wave's energy; with less, error bars are over 10 % too small
SAME_INTERVAL = 1e-3  # relative; headers round the window
OTHER_PULSE = 4  # ratio of periods; wet ground lengthens a pulse by far less
NOISE_GROWTH = 1.6  # a range gain of 5.5 dB over the trace gives this, and chance does not
WINDOW_SLACK = 0.1  # of a saved window, that a later file may lack without a warning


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


def _filters(probe: Probe) -> str:
    return ", ".join(probe.file.filters) or "none"


def _warn_of_filters(probes: list[Probe], calibrated: str, source: str) -> None:
    """Filters change the pulse, which the calibration takes to be the same in every file."""
    recorded = [probe for probe in probes if is_radar_file(probe.file.path)]
    if odd := next((probe for probe in recorded if _filters(probe) != calibrated), None):
        warn(
            f"{odd.file.path.name} was recorded with other filters ({_filters(odd)}) than {source} "
            f"({calibrated}), which biases the results; calibrate with the survey's settings"
        )


def _check_pulses(survey: list[Probe], period: float) -> None:
    """Refuse a file whose pulse is nothing like the calibration's, which has this period in s."""
    for probe in survey:
        own = probe.cleaner.period * probe.file.interval
        if probe.has_signal and not 1 / OTHER_PULSE < own / period < OTHER_PULSE:
            found, expected = (in_hertz(float(f"{1 / time:.2g}")) for time in (own, period))
            raise InputError(
                f"{probe.file.path.name}: its pulse is centred near {found}, but the calibration's "
                f"near {expected}; check that both are of one antenna, and that any data.interval "
                "is the time between two samples"
            )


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
    _check_pulses(survey, timing.direct.period)
    checked = timing.checked(survey)
    if timing.direct.is_separate and not checked.direct.is_separate:
        warn(
            f"the survey's direct wave has another shape than in {address}, so the radar or its "
            "settings have changed, or the antenna is much lower; calibrate again"
        )
    _warn_of_filters(survey, attrs["pulse_filters"], "the saved calibration")
    transform = Transform.from_attributes(attrs, result["frequency"].values)
    return Preparation(table, checked, transform, {}, attrs["pulse_filters"], None)


def _warn_of_movement(plate: Sample, sky: Real) -> None:
    """A plate's traces are averaged as they are, so any movement weakens its echo."""
    file = plate.file
    surface = surface_echoes(aligned(plate.traces, file), file, sky)
    if surface is None:
        return
    scatter = surface.lags.std() * file.interval
    if scatter > STILL * file.direct.period:
        millimetres = 1e3 * LIGHT_SPEED * scatter / 2
        warn(
            f"{plate.probe.file.path.name}: the antenna moves by {millimetres:.2g} mm rms above "
            "the plate, which biases the permittivity; give the file as calibration.bounce"
        )


def _warn_of_other_shape(sky: Probe | None, standards: list[Probe], survey: list[Probe]) -> None:
    """Name a file whose direct wave differs from the one that the calibration's files share."""
    timing = choose_timing(sky, standards, [])
    if not timing.direct.is_separate:
        return
    if odd := next((p for p in survey if not timing.checked([p]).direct.is_separate), None):
        warn(
            f"{odd.file.path.name}: its direct wave has another shape than the calibration's, "
            "which may bias the results. The causes are another polarity, filter or antenna, "
            "processing, or a much lower antenna"
        )


def _warn_of_unrecorded_gain(probes: list[Probe]) -> None:
    """A range gain hardly changes the direct wave's shape, but it shows in the noise."""
    odd = max(probes, key=lambda probe: probe.noise_growth)
    least = min(probe.noise_growth for probe in probes)
    if odd.noise_growth > NOISE_GROWTH * max(least, 1):
        warn(
            f"{odd.file.path.name}: its noise grows {odd.noise_growth:.2g} times along the trace, "
            "as under a range gain that the file does not record. That would bias the "
            "permittivity; use the files as the radar wrote them"
        )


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
        _warn_of_filters([*survey, *probes.values()], _filters(first), first.file.path.name)

    if paths:
        _check_pulses(survey, first.cleaner.period * first.file.interval)
        _warn_of_unrecorded_gain([*survey, *probes.values()])
    sky_probe = probes[sky_path] if sky_path else None
    timing = choose_timing(sky_probe, [probes[path] for path in paths], survey)
    if paths and not timing.direct.is_separate:
        _warn_of_other_shape(sky_probe, [probes[path] for path in paths], survey)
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
    preparation = Preparation(table, timing, transform, recordings, _filters(first), mean_sky)
    for plate in study.tables.calibration.plates if study.tables.calibration else ():
        sample = samples[study.path(plate.file)]
        _warn_of_movement(sample, preparation.sky_in(sample.file))
    return [line.file for line in lines], preparation


def _warn_of_clipped_direct_wave(probe: Probe, file: PlacedFile) -> None:
    """Samples that are filled in look as good as measured ones, but say nothing of the gain."""
    if not file.direct.is_separate:
        return
    direct = file.time < COMPARED * file.direct.period
    power = probe.traces[:, direct] ** 2
    measured = np.median(np.sum(power, axis=1, where=~probe.clipped[:, direct]) / power.sum(axis=1))
    if measured < MEASURED_SHARE:
        warn(
            f"{probe.file.path.name}: its direct wave is clipped, and is filled in from the "
            f"calibration. Each station's gain is then less sure, so the top layer's error bars "
            f"may be up to {max(measured, 0.01) ** -0.5:.1f} times too small; record with less gain"
        )


def _check_coverage(file: PlacedFile, transform: Transform) -> None:
    name = file.cleaner.file.path.name
    if transform.frequencies[-1] >= 0.5 / file.interval:
        raise InputError(
            f"{name}: its samples hold only frequencies below {in_hertz(0.5 / file.interval)}, "
            f"but {in_hertz(transform.frequencies[-1])} is asked for; lower the band"
        )
    lacking = transform.start + transform.window - file.time[-1]
    if lacking > WINDOW_SLACK * transform.window:
        warn(
            f"{name}: its window ends {lacking * 1e9:.3g} ns before the saved calibration's, so "
            "later echoes are missing; calibrate from the recordings instead"
        )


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
        _check_coverage(file, transform)
        _warn_of_clipped_direct_wave(probe, file)
    log.info(
        "Traces: a window of %.3g ns%s gives %d frequencies from %s to %s.",
        transform.window * 1e9,
        ", damped because it cuts the signal off," if transform.damping else "",
        len(transform.frequencies),
        *(in_hertz(float(f"{edge:.3g}")) for edge in transform.frequencies[[0, -1]]),
    )
    return files, preparation
