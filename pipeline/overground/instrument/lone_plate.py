"""What a pulse radar records of itself, taken from one plate recording when there is no sky.

The direct wave arrives before the plate's echo, so the two are told apart by delay. Whatever the
antenna or the vehicle returns later is hidden under the echo, and becomes an uncertainty.
"""

from dataclasses import dataclass

import numpy as np

from overground_solver import InputError
from overground_solver.common import Complex, Real

# Lengths of time, in periods of the pulse:
DELAY_STEP = 1 / 4
PULSE_LEAD = 1.8  # a pulse starts this long before its peak
RINGING_SPAN = 3  # before the echo, over which the antenna's ringing is measured

EARLIEST_ECHO = 0.75  # of the model's delay; cables and feeds only add to it
WEAKEST_ECHO = 0.3  # of the direct wave; a weaker one could be a repeat of the first arrival
# The rms of the hidden reflections, in each period, is at least this fraction of the direct wave.
# It allows for one of 4 % anywhere, which is what a mount or a bumper can give.
HIDDEN_FLOOR = 0.02
HIDDEN_SPAN = 2.5  # times the echo's delay; hidden reflections fade out by then
POWER_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class LonePlate:
    sky: Complex  # [frequency, trace]
    deviations: Complex  # [mode, frequency, trace] of `sky`, each times a unit normal real number


def _pulse_spectrum(spectrum: Complex, frequencies: Real) -> Real:
    """Return the outline of the magnitude. Any ripple left in it would act as a second pulse."""
    outline = np.polynomial.Polynomial.fit(frequencies, np.log(abs(spectrum) + 1e-30), deg=2)
    return np.asarray(np.exp(outline(frequencies)))


def _amplitudes(spectrum: Complex, pulses: Complex) -> Complex:
    """Return the amplitudes of the `pulses` [frequency, delay] that sum to the spectrum.

    Weighting each delay by its last power removes the side lobes of a plain transform (Gorodnitsky
    and Rao, "Sparse signal reconstruction from limited data using FOCUSS").
    """
    weights = np.ones(pulses.shape[1])
    for _ in range(POWER_ROUNDS):
        covariance = (pulses * weights) @ pulses.conj().T
        covariance += 1e-6 * np.trace(covariance).real * np.eye(len(spectrum))
        amplitudes = weights * (pulses.conj().T @ np.linalg.solve(covariance, spectrum))
        weights = abs(amplitudes) + 1e-4 * abs(amplitudes).max()
    return np.asarray(amplitudes)


def _split(spectrum: Complex, frequencies: Real, damping: float, echo: Complex) -> LonePlate:
    """Return the result for one trace, with no axis of traces."""
    shape = _pulse_spectrum(spectrum, frequencies)
    period = 1 / np.average(frequencies, weights=shape**2)
    window = 1 / np.diff(frequencies).min()
    delays = np.arange(0, window, DELAY_STEP * period) - 2 * PULSE_LEAD * period
    waves = np.exp(-2j * np.pi * np.outer(frequencies, delays))
    pulses = shape[:, None] * waves

    def size(values: Complex) -> Real:
        """The envelope at each delay, in which one of `pulses` has the peak 1."""
        return np.asarray(abs(values @ pulses.conj()) / np.sum(shape**2))

    modelled = delays[np.argmax(size(echo * shape))]
    later = np.where(delays > EARLIEST_ECHO * modelled, size(spectrum), 0)
    arrival = delays[later.argmax()]
    split = arrival - PULSE_LEAD * period
    undamped = size(spectrum) * np.exp(damping * delays)
    direct = undamped[abs(delays) < period].max()
    if split < PULSE_LEAD * period or undamped[later.argmax()] < WEAKEST_ECHO * direct:
        raise InputError(
            "the plate's echo cannot be told from the direct wave; "
            "add free_space, a recording of the sky"
        )
    early = delays < split
    kept = np.sin(np.pi / 2 * np.clip((split - delays) / period, 0, 1)) ** 2
    sky = pulses @ (kept * _amplitudes(spectrum, pulses))

    just_before = early & (delays > max(split - RINGING_SPAN * period, PULSE_LEAD * period))
    ringing = (size(sky) * np.exp(damping * delays))[just_before]
    level = max(np.sqrt(np.sum(ringing**2) / max(len(ringing), 1)), HIDDEN_FLOOR * direct)
    fading = np.clip((HIDDEN_SPAN * arrival - delays) / arrival, 0, 1) * np.exp(-damping * delays)
    hidden = (delays > split - period) & (fading > 0)
    deviations = level * np.sqrt(DELAY_STEP) * fading[hidden] * pulses[:, hidden]
    return LonePlate(sky, deviations.T)


def free_space_from_plate(
    sweep: Complex, frequencies: Real, damping: float, echo: Complex
) -> LonePlate:
    """Return the direct wave in a plate's `sweep` [frequency, trace], and what is unknown of it.

    Delay 0 is at the direct wave. `echo` is the model's at the plate's height, of the same shape.
    """
    skies, deviations = [], []
    for trace, unit in enumerate(np.eye(sweep.shape[1])):
        part = _split(sweep[:, trace], frequencies, damping, echo[:, trace])
        skies.append(part.sky)
        deviations.append(part.deviations[..., None] * unit)
    return LonePlate(np.stack(skies, axis=-1), np.concatenate(deviations))
