"""From traces to spectra: the window, the damping and the frequencies, chosen from the data."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from overground.messages import in_hertz
from overground.surveys.pulse_shapes import ramp
from overground.surveys.pulse_timing import COMPARED, PlacedFile
from overground.surveys.pulse_traces import Probe
from overground_solver import InputError
from overground_solver.common import Complex, Real

# The band is where the echo's spectrum is above both of these:
BAND_FLOOR = 0.05  # of its peak; further down, the receiver's distortions count for more
BAND_OVER_NOISE = 3  # times one trace's noise
NOISY_BAND_FLOOR = 0.3  # of its peak; even the noisiest data keep this much
LOWEST_CYCLES = 2  # in the window; slower changes cannot be told from the offset
BAND_SEARCH_LIMIT = 5  # of the pulse's centre frequency, up to which the band is sought

NEGLIGIBLE = 2e-3  # of a trace's peak; a tail below this, or below the noise, is no cut
TAIL_PERIODS = 1.5
# Damping over the window, in nepers. Less is not worth its cost in noise, and more would drown the
# late echoes.
MIN_DAMPING = 1.0
MAX_DAMPING = 4.0

AMPLE_FREQUENCIES = 64  # a window that needs more is shortened to where the signal ends
MAX_FREQUENCIES = 2000


@dataclass(frozen=True, eq=False)
class Transform:
    """spectrum(f) = ∫ trace(t) exp(−(α + 2πjf) t) dt / scale, with t = 0 at the direct wave.

    The frequencies are multiples of 1/window. White noise is then independent between them, and no
    two times in the window are confused.
    """

    start: float  # s; negative
    window: float  # s
    damping: float  # α, 1/s
    scale: float  # amplitude × s; it makes the standards' echo about 1
    frequencies: Real  # Hz

    def __call__(self, traces: Real, file: PlacedFile) -> Complex:
        """Return [trace, frequency] for a file's [trace, sample]."""
        time = file.time
        # The share of each sample's interval that lies in the window, for files on other grids.
        after_start = np.clip((time - self.start) / file.interval + 1, 0, 1)
        before_end = np.clip((self.start + self.window - time) / file.interval, 0, 1)
        used = (weight := after_start * before_end) > 0
        rates = self.damping + 2j * np.pi * self.frequencies
        kernel = np.exp(-np.outer(time[used], rates)) * weight[used, None]
        spectra = (traces[:, used] @ kernel.view(float)).view(complex)
        return np.asarray(spectra * file.interval / self.scale)

    def traces(self, spectra: Complex, time: Real) -> Real:
        """Return the band's part of the traces at these times, from [..., frequency]."""
        waves = np.exp(np.outer(self.damping + 2j * np.pi * self.frequencies, time))
        return np.asarray(2 * self.scale / self.window * (spectra @ waves).real)

    def between(self, low: float, high: float) -> Self:
        """Return the transform with every frequency from about `low` to about `high`."""
        first, last = max(round(low * self.window), 1), max(round(high * self.window), 1)
        if last - first >= MAX_FREQUENCIES:
            raise InputError(
                f"a window of {self.window * 1e9:.3g} ns up to {in_hertz(high)} needs over "
                f"{MAX_FREQUENCIES} frequencies; give a narrower band in [frequency]"
            )
        return replace(self, frequencies=np.arange(first, last + 1) / self.window)

    def attributes(self) -> dict[str, Any]:
        return {
            "pulse_start": self.start,
            "pulse_window": self.window,
            "pulse_damping": self.damping,
            "pulse_scale": self.scale,
        }

    @classmethod
    def from_attributes(cls, attrs: dict[str, Any], frequencies: Real) -> Self:
        start, window, damping, scale = (
            float(attrs[f"pulse_{name}"]) for name in ("start", "window", "damping", "scale")
        )
        return cls(start, window, damping, scale, frequencies)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some traces of a placed file."""

    probe: Probe
    file: PlacedFile

    @property
    def traces(self) -> Real:
        return self.probe.traces / self.file.gain

    @property
    def floor(self) -> float:
        """The size of a signal that does not matter."""
        return max(self.probe.noise, NEGLIGIBLE * self.probe.peak) / self.file.gain

    def signal_before(self, end: float) -> float:
        """Return the amplitude of the signal in a typical trace, just before this time."""
        time = self.file.time
        tail = self.traces[:, (time < end) & (time >= end - TAIL_PERIODS * self.file.direct.period)]
        if tail.shape[1] < 2:
            return 0.0
        power = np.median(tail.var(axis=1)) - (self.probe.noise / self.file.gain) ** 2
        return float(np.sqrt(2 * max(power, 0)))


def _signal_end(sample: Sample, end: float) -> float:
    """Return the time after which a file's traces hold only noise."""
    step = sample.file.direct.period
    while end > 4 * step and sample.signal_before(end) < sample.floor:
        end -= step
    return end + 2 * step


def _window(samples: list[Sample]) -> tuple[float, float]:
    """Return the start and length in s of the time that all files cover."""
    direct, interval = samples[0].file.direct, samples[0].file.interval
    start = max(sample.file.time[0] for sample in samples)
    end = min(sample.file.time[-1] + sample.file.interval for sample in samples)
    if end < 2 * direct.period:
        shortest = min(samples, key=lambda sample: sample.file.time[-1])
        raise InputError(
            f"{shortest.probe.file.path}: its traces end before any echo can follow the first "
            "arrival; check the sample interval, or record a longer window"
        )
    # A band is about twice as wide as its centre frequency.
    if 2 * (end - start) / direct.period > AMPLE_FREQUENCIES:
        start = max(start, direct.first_break - 2 * direct.period)
        last_signal = max(_signal_end(sample, end) for sample in samples)
        end = min(end, max(last_signal, start + AMPLE_FREQUENCIES * direct.period / 2))
    return float(start), float(np.floor((end - start) / interval + 1e-6) * interval)


def _damping(samples: list[Sample], end: float) -> float:
    """Return the α in 1/s that makes the signal negligible where the window cuts it off."""
    excess = max(sample.signal_before(end) / sample.floor for sample in samples)
    nepers = min(np.log(max(excess, 1)), MAX_DAMPING)
    return float(f"{nepers / end:.2g}") if nepers > MIN_DAMPING else 0.0


def _echo_spectrum(transform: Transform, sky: Sample | None, standards: list[Sample]) -> Real:
    """Return the rms spectrum of the standards' echoes, as [frequency]."""
    powers = []
    for sample in standards:
        file, traces = sample.file, sample.traces
        if file.direct.is_separate and not sky:
            period = file.direct.period / file.interval
            after = file.origin / file.interval + COMPARED * period
            traces = traces * ramp(traces.shape[1], after, period)
        spectra = transform(traces, file)
        if sky:
            spectra -= transform(sky.traces, sky.file).mean(axis=0)
        powers.append(np.mean(abs(spectra) ** 2, axis=0))
    return np.asarray(np.sqrt(uniform_filter1d(np.mean(powers, axis=0), 3).clip(0)))


def _band(transform: Transform, echo: Real, survey: list[Sample]) -> tuple[float, float]:
    """Return the lowest and highest frequency of the run about the echo's peak that is usable."""
    interval = survey[0].file.interval
    time = np.arange(transform.start, transform.start + transform.window, interval)
    noise = np.median([sample.probe.noise / sample.file.gain for sample in survey])
    noise *= interval * np.linalg.norm(np.exp(-transform.damping * time))
    level = np.clip(BAND_OVER_NOISE * noise, BAND_FLOOR * echo.max(), NOISY_BAND_FLOOR * echo.max())
    weak = np.flatnonzero(echo < level)
    first = weak[weak < echo.argmax()].max(initial=-1) + 1
    last = weak[weak > echo.argmax()].min(initial=len(echo)) - 1
    return transform.frequencies[first], transform.frequencies[last]


def choose_transform(
    sky: Sample | None, standards: list[Sample], survey: list[Sample]
) -> Transform:
    """Return the transform for these files. Without standards, the survey's own echo is used."""
    with_ground = survey + standards
    everything = with_ground + ([sky] if sky else [])
    start, window = _window(everything)
    nyquist = 0.5 / max(sample.file.interval for sample in everything)
    highest = min(BAND_SEARCH_LIMIT / survey[0].file.direct.period, nyquist - 1 / window)
    cycles = np.arange(LOWEST_CYCLES, max(highest * window, LOWEST_CYCLES + 1))
    transform = Transform(
        start, window, _damping(with_ground, start + window), 1.0, cycles / window
    )
    echo = _echo_spectrum(transform, sky, standards or survey)
    if not echo.max() > 0:
        raise InputError("calibration: the recordings are all the same; check the files' names")
    transform = transform.between(*_band(transform, echo, survey))
    return replace(transform, scale=float(f"{echo.max():.2g}"))
