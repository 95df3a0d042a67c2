"""Spectra seen along delay: where their echoes lie, and how much of them is white noise."""

import numpy as np

from overground_solver.common import Complex, Real

FEW_FREQUENCIES = 12  # with fewer, echoes cannot be told from noise by their delays


def taper(count: int) -> Real:
    """Return a Hann window that leaves out its zeros."""
    return np.hanning(count + 2)[1:-1]


def resolution(frequencies: Real) -> float:
    """Return the least difference in delay (s) that the band resolves: one cell."""
    return float(1 / max(np.ptp(frequencies), 1e-9 * frequencies.max()))


def period(frequencies: Real) -> float:
    """Return the delay (s) after which echoes repeat on this grid."""
    if len(frequencies) == 1:
        return float(1 / frequencies[0])
    return float(1 / np.median(np.diff(np.sort(frequencies))))


def delayed(frequencies: Real, delays: Real) -> Complex:
    """Return the spectra exp(−jωτ) of unit echoes, as [frequency, delay]."""
    return np.asarray(np.exp(-2j * np.pi * np.outer(frequencies, delays)))


def white_floor(spectra: Complex) -> Real:
    """Return the rms [..., trace] of the white part of spectra [..., frequency, trace].

    Echoes fill few delays, so the median over delay ignores them. The median of white noise's
    power is ln 2 times its mean.
    """
    window = taper(spectra.shape[-2])[:, None]
    power = abs(np.fft.fft(spectra * window, axis=-2)) ** 2 / np.sum(window**2)
    return np.asarray(np.sqrt(np.median(power, axis=-2) / np.log(2)))
