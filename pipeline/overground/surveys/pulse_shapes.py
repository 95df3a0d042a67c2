"""Finding, matching and moving pulses in traces. Times here are counted in samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.interpolate import CubicSpline

from overground_solver.common import Mask, Real

TINY = np.finfo(float).tiny
REFINEMENTS = 4  # Gauss–Newton steps, from the nearest whole sample
STRONG = 0.25  # of the spectrum's peak; weaker frequencies do not count towards its centre


def envelope(traces: Real) -> Real:
    """Return the magnitude of the analytic signal along the last axis."""
    samples = traces.shape[-1]
    spectra = fft.rfft(traces, 2 * samples)
    return np.asarray(2 * abs(fft.ifft(spectra, 2 * samples)[..., :samples]))


def dominant_period(traces: Real) -> float:
    """Return the period at the centre of the power spectrum of [trace, sample]."""
    power = np.mean(abs(fft.rfft(traces)) ** 2, axis=0)
    power[:2] = 0  # an offset, and the slow drift that follows a strong pulse
    power[power < STRONG**2 * power.max()] = 0
    if not power.any():
        return 2.0
    return float(traces.shape[1] / np.average(np.arange(len(power)), weights=power))


def white_noise(traces: Real) -> float:
    """Return the rms of the white noise in [trace, sample], from the top half of the spectrum."""
    window = np.hanning(traces.shape[1])
    power = abs(fft.rfft(traces * window)) ** 2
    # The median of an exponential distribution is ln 2 times its mean.
    return float(np.sqrt(np.median(power[:, power.shape[1] // 2 :]) / np.log(2) / sum(window**2)))


def ramp(samples: int, start: float, length: float) -> Real:
    """Return weights that rise smoothly from 0 at `start` to 1 at `start + length`."""
    fraction = np.clip((np.arange(samples) - start) / length, 0, 1)
    return np.asarray(np.sin(np.pi / 2 * fraction) ** 2)


def delayed(traces: Real, lags: Real) -> Real:
    """Return each trace later by its lag, which may be a fraction of a sample."""
    samples = traces.shape[1]
    # With its mirror image appended, a trace that is cut off has no jump at its end.
    spectra = fft.rfft(np.hstack([traces, traces[:, ::-1]]))
    turns = np.outer(lags, fft.rfftfreq(2 * samples))
    return np.asarray(fft.irfft(spectra * np.exp(-2j * np.pi * turns))[:, :samples])


def as_curve(trace: Real) -> Callable[[Real], Real]:
    """Return the trace as a function of the sample number, constant beyond its ends."""
    spline = CubicSpline(np.arange(len(trace)), trace)
    return lambda places: np.asarray(spline(np.clip(places, 0, len(trace) - 1)))


@dataclass(frozen=True, eq=False)
class PulseMatch:
    """How each trace holds a pulse: trace(t) ≈ gain · pulse(t − lag)."""

    gain: Real
    lag: Real  # samples
    misfit: Real  # the rms of what is left, over the window


def match_pulse(
    traces: Real,
    pulse: Callable[[Real], Real],
    window: tuple[float, float],
    reach: float,
    ignored: Mask | None = None,
) -> PulseMatch:
    """Fit the part of a pulse that lies in `window` to each trace, at lags up to `reach`.

    Samples that are `ignored`, like those beyond a trace's ends, play no part.
    """
    places = np.arange(int(np.floor(window[0])), int(np.ceil(window[1])) + 1)
    reach = int(np.ceil(reach))
    wanted = np.arange(places[0] - reach, places[-1] + reach + 1)
    taken = np.clip(wanted, 0, traces.shape[1] - 1)
    used = np.broadcast_to(wanted == taken, (len(traces), len(wanted)))
    if ignored is not None:
        used = used & ~ignored[:, taken]
    parts = sliding_window_view(traces[:, taken] * used, len(places), axis=1)
    weights = sliding_window_view(used, len(places), axis=1)

    shape = pulse(places.astype(float))
    best = np.argmax(parts @ shape / np.sqrt(weights @ shape**2 + TINY), axis=1)
    rows = np.arange(len(traces))
    measured, weight = parts[rows, best], weights[rows, best]

    def projection(values: Real, onto: Real) -> Real:
        return np.asarray(np.sum(values * onto, axis=1) / (np.sum(onto**2, axis=1) + TINY))

    fraction = np.zeros(len(traces))
    for _ in range(REFINEMENTS):
        shifted = places - fraction[:, None]
        fitted = pulse(shifted) * weight
        gain = projection(measured, fitted)
        slope = (pulse(shifted - 0.01) - pulse(shifted + 0.01)) / 0.02 * weight
        slope -= projection(slope, fitted)[:, None] * fitted
        fraction = np.clip(fraction + projection(measured, gain[:, None] * slope), -1, 1)
    fitted = pulse(places - fraction[:, None]) * weight
    gain = projection(measured, fitted)
    left = np.sum((measured - gain[:, None] * fitted) ** 2, axis=1) / weight.sum(axis=1).clip(1)
    return PulseMatch(gain, best - reach + fraction, np.sqrt(left))
