"""From a file's stored samples to clean traces: no offset, no gain, and no clipped samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground.formats.radar.base import RadarFile
from overground.surveys.pulse_clipping import clipped_samples, clipping_levels, restored
from overground.surveys.pulse_shapes import dominant_period, ramp, white_noise
from overground_solver import InputError
from overground_solver.common import Array, Mask, Real

MIN_SAMPLES = 32
PROBE_RUNS = 8  # places along a file at which it is looked at before any work
PROBE_RUN_TRACES = 8
MIN_QUIET = 4  # samples before the first arrival that suffice to give the offset
ARRIVAL_FRACTION = 0.03  # of the trace's peak; the first sample above it starts the first arrival
ARRIVAL_OVER_NOISE = 6
NOISE_DIFFERENCES = 8
# How much noisier than the others a restored sample may be. Beyond that, a station's error bars
# would be too small. A probe is only looked at, so it is restored as far as it can be.
STATION_AMPLIFICATION = 5
PROBE_AMPLIFICATION = 1000

NOT_FINITE = "some of its samples are missing or are not finite numbers"
EMPTY = "its trace is empty"
CLIPPED = "its trace is clipped; record with less gain"


@dataclass(frozen=True, eq=False)
class Traces:
    values: Real  # [trace, sample]; 0 in a trace that is empty or not finite
    faults: Array  # [trace] of str; "" where the trace can be used
    clipped: Mask  # [trace, sample] that are still clipped

    @property
    def usable(self) -> Mask:
        return np.asarray(self.faults == "")


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Reads one file's traces as the receiver saw them before its gain."""

    file: RadarFile
    first_break: int  # the sample at which the first arrival starts
    period: float  # of the pulse, in samples
    levels: tuple[float, float]  # the stored values at which the receiver clips

    @property
    def quiet(self) -> slice:
        """The samples that are surely before the first arrival."""
        return slice(self.file.markers, (self.file.markers + self.first_break) // 2)

    def _offsets(self, stored: Real) -> Real:
        if (quiet := stored[:, self.quiet]).shape[1] >= MIN_QUIET:
            return np.asarray(quiet.mean(axis=1))
        # An antenna radiates no direct current, so the signal before the gain sums to zero.
        samples = self.file.samples
        weights = (1 - ramp(samples, samples / 2, samples / 2)) / self.file.gain
        return np.asarray(stored @ weights / weights.sum())

    def clean(self, stored: Real, max_amplification: float = STATION_AMPLIFICATION) -> Traces:
        """Return the traces whose `stored` samples are [trace, sample]."""
        stored, faults = _without_faults(stored)
        signal = slice(self.file.markers, None)
        clipped = np.zeros(stored.shape, bool)
        clipped[:, signal] = clipped_samples(stored[:, signal], self.levels)
        values = stored - self._offsets(stored)[:, None]
        for row in np.flatnonzero(clipped.any(axis=1)):
            mended = restored(values[row], clipped[row], self.period, max_amplification)
            if mended is None:
                faults[row] = CLIPPED
            else:
                values[row], clipped[row] = mended, False
        if self.first_break >= self.file.markers + MIN_QUIET:
            values[:, : self.file.markers] = 0
        return Traces(values / self.file.gain, faults, clipped)


def _without_faults(stored: Real) -> tuple[Real, Array]:
    """Return the traces with those that hold no signal set to 0, and each one's fault or ""."""
    faults = np.full(len(stored), "", object)
    finite = np.asarray((abs(stored) < 1e100).all(axis=1))
    stored = np.where(finite[:, None], stored, 0.0)
    faults[np.ptp(stored, axis=1) == 0] = EMPTY
    faults[~finite] = NOT_FINITE
    stored[faults != ""] = 0
    return stored, faults


def spread_traces(file: RadarFile, runs: int, run_traces: int) -> Real:
    """Return the stored samples of short runs from all along a file, or of all of a short file."""
    if file.count <= runs * run_traces:
        return file.amplitude(0, file.count)
    starts = np.linspace(0, file.count - run_traces, runs).astype(int)
    return np.vstack([file.amplitude(start, start + run_traces) for start in starts])


@dataclass(frozen=True, eq=False)
class Probe:
    """A first look at a file: some of its clean traces, from which the preparation is chosen."""

    cleaner: Cleaner
    traces: Real  # [trace, sample]
    clipped: Mask  # the samples of `traces` that were clipped
    noise: float  # the rms of one sample

    @property
    def file(self) -> RadarFile:
        return self.cleaner.file

    @property
    def peak(self) -> float:
        """The largest sample of a typical trace."""
        return float(np.median(abs(self.traces).max(axis=1)))

    @property
    def has_signal(self) -> bool:
        return self.peak > ARRIVAL_OVER_NOISE * self.noise

    @cached_property
    def noise_growth(self) -> float:
        """The noise in the traces' last quarter over that in their first.

        Noise that arises before a recorded gain is even without it, and rounding noise is even with
        it, so the lesser growth counts.
        """
        growths = []
        for traces in (self.traces, self.traces * self.file.gain):
            # High differences leave next to nothing of the pulse, and the median ignores that.
            rough = abs(np.diff(traces, NOISE_DIFFERENCES))
            first, _, _, last = (np.median(part) for part in np.array_split(rough, 4, axis=1))
            growths.append(float(last / first) if first > 0 else 1.0)
        return min(growths)


def _first_break(traces: Real, period: float) -> int:
    """Return the sample at which the first arrival starts in a typical trace.

    The change over half a period is blind to the offset, and to the slow swell that a symmetric
    filter puts ahead of a pulse.
    """
    earlier = np.maximum(np.arange(traces.shape[1]) - round(period / 2), 0)
    size = np.median(abs(traces - traces[:, earlier]), axis=0)
    threshold = max(ARRIVAL_FRACTION * size.max(), ARRIVAL_OVER_NOISE * white_noise(traces))
    return int(np.argmax(size > threshold))


def probe_file(file: RadarFile) -> Probe:
    """Look at a few traces of a file. The caller names the file in any complaint."""
    if file.samples < MIN_SAMPLES:
        raise InputError(
            f"its traces have {file.samples} samples; at least {MIN_SAMPLES} are needed"
        )
    for runs in (PROBE_RUNS, 30 * PROBE_RUNS):
        stored, faults = _without_faults(spread_traces(file, runs, PROBE_RUN_TRACES))
        if len(stored := stored[faults == ""]):
            break
    else:
        raise InputError(f"no trace can be used: {faults[0]}")

    period = dominant_period((stored - np.median(stored, axis=1, keepdims=True)) / file.gain)
    start = stored[:, file.markers : file.markers + MIN_QUIET].mean(axis=1, keepdims=True)
    levels = clipping_levels(stored[:, file.markers :], file.full_scale)
    cleaner = Cleaner(file, _first_break((stored - start) / file.gain, period), period, levels)

    traces = cleaner.clean(stored, PROBE_AMPLIFICATION).values
    noise = white_noise(traces)
    if (quiet := traces[:, cleaner.quiet]).shape[1] >= MIN_QUIET:
        # A receiver's filter leaves less noise at the top of the spectrum than in the band.
        noise = max(noise, float(np.sqrt(np.median(quiet.var(axis=1)))))
    return Probe(cleaner, traces, clipped_samples(stored, levels), noise)
