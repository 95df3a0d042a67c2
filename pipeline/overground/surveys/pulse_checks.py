"""Checks that a radar's files go together, and hold what the inversion needs."""

import numpy as np

from overground.formats.radar.reading import is_radar_file
from overground.messages import in_hertz, warn
from overground.surveys.pulse_spectra import Sample, Transform
from overground.surveys.pulse_stacks import aligned, surface_echoes
from overground.surveys.pulse_timing import COMPARED, PlacedFile, choose_timing
from overground.surveys.pulse_traces import Probe
from overground_solver import InputError
from overground_solver.common import LIGHT_SPEED, Real

STILL = 1 / 40  # rms, in periods; a delay that scatters more weakens a mean echo by over 1 %
MEASURED_SHARE = 0.8  # of the direct wave's energy; with less, error bars are over 10 % too small
OTHER_PULSE = 4  # ratio of periods; wet ground lengthens a pulse by far less
NOISE_GROWTH = 1.6  # a range gain of 5.5 dB over the trace gives this
GROWTH_SCATTER = 5  # of the growth's logarithm in white noise, times the root of the sample count
WINDOW_SLACK = 0.1  # of a saved window, that a later file may lack without a warning


def filters_of(probe: Probe) -> str:
    return ", ".join(probe.file.filters) or "none"


def warn_of_filters(probes: list[Probe], calibrated: str, source: str) -> None:
    """Filters change the pulse, which the calibration takes to be the same in every file."""
    recorded = [probe for probe in probes if is_radar_file(probe.file.path)]
    if odd := next((probe for probe in recorded if filters_of(probe) != calibrated), None):
        warn(
            f"{odd.file.path.name} was recorded with other filters ({filters_of(odd)}) than "
            f"{source} ({calibrated}), which biases the results; calibrate with the survey's "
            "settings"
        )


def check_pulses(survey: list[Probe], period: float) -> None:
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


def warn_of_movement(plate: Sample, sky: Real) -> None:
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


def warn_of_other_shape(sky: Probe | None, standards: list[Probe], survey: list[Probe]) -> None:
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


def warn_of_unrecorded_gain(probes: list[Probe]) -> None:
    """A range gain hardly changes the direct wave's shape, but it shows in the noise."""
    odd = max(probes, key=lambda probe: probe.noise_growth)
    least = min(probe.noise_growth for probe in probes)
    by_chance = np.exp(5 * GROWTH_SCATTER / np.sqrt(odd.traces.size))  # five standard deviations
    if odd.noise_growth > max(NOISE_GROWTH, by_chance) * max(least, 1):
        warn(
            f"{odd.file.path.name}: its noise grows {odd.noise_growth:.2g} times along the trace, "
            "as under a range gain that the file does not record. That would bias the "
            "permittivity; use the files as the radar wrote them"
        )


def warn_of_clipped_direct_wave(probe: Probe, file: PlacedFile) -> None:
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


def check_coverage(file: PlacedFile, transform: Transform) -> None:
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
