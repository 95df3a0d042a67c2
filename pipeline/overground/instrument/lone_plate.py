"""What one plate recording of a pulse radar gives, because its arrivals are apart in time.

The direct wave comes first, then the plate's echo, and then that echo's repeats between plate and
antenna. Without a recording of the sky, whatever the antenna or the vehicle returns late is hidden
under the echo, and becomes an uncertainty.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from overground.instrument.error_model import MAX_LOOP_GAIN, ErrorModel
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


@dataclass(frozen=True, eq=False)
class _Pulses:
    """Copies of the radar's pulse at evenly spaced delays, which cover the whole window."""

    spectra: Complex  # [frequency, delay]
    delays: Real  # s
    period: float  # s

    @classmethod
    def like(cls, spectrum: Complex, frequencies: Real) -> Self:
        """The pulse has the outline of this spectrum. Any ripple would act as a second pulse."""
        outline = np.polynomial.Polynomial.fit(frequencies, np.log(abs(spectrum) + 1e-30), deg=2)
        shape = np.exp(outline(frequencies))
        period = float(1 / np.average(frequencies, weights=shape**2))
        window = 1 / np.diff(frequencies).min()
        delays = np.arange(0, window, DELAY_STEP * period) - 2 * PULSE_LEAD * period
        waves = np.exp(-2j * np.pi * np.outer(frequencies, delays))
        return cls(shape[:, None] * waves, delays, period)

    def envelope(self, spectrum: Complex) -> Real:
        """Return the size at each delay, in which one of the pulses has the peak 1."""
        return np.asarray(
            abs(spectrum @ self.spectra.conj()) / np.sum(abs(self.spectra[:, 0]) ** 2)
        )

    def delay_of(self, echo: Complex) -> float:
        """Return the delay of the model's echo, whose spectrum is flat."""
        return float(self.delays[self.envelope(echo * abs(self.spectra[:, 0])).argmax()])

    def before(self, spectrum: Complex, time: float) -> Complex:
        """Return the part of a spectrum that arrives before this time.

        Weighting each delay by its last amplitude removes the side lobes of a plain time gate
        (Gorodnitsky and Rao, "Sparse signal reconstruction from limited data using FOCUSS").
        """
        pulses, weights = self.spectra, np.ones(len(self.delays))
        for _ in range(POWER_ROUNDS):
            covariance = (pulses * weights) @ pulses.conj().T
            covariance += 1e-6 * np.trace(covariance).real * np.eye(len(spectrum))
            amplitudes = weights * (pulses.conj().T @ np.linalg.solve(covariance, spectrum))
            weights = abs(amplitudes) + 1e-4 * abs(amplitudes).max()
        gate = np.sin(np.pi / 2 * np.clip((time - self.delays) / self.period, 0, 1)) ** 2
        return np.asarray(pulses @ (gate * amplitudes))


def _split(spectrum: Complex, frequencies: Real, damping: float, echo: Complex) -> LonePlate:
    """Return the result for one trace, with no axis of traces."""
    pulses = _Pulses.like(spectrum, frequencies)
    delays, period = pulses.delays, pulses.period
    size, undamping = pulses.envelope(spectrum), np.exp(damping * delays)
    peak = np.argmax(np.where(delays > EARLIEST_ECHO * pulses.delay_of(echo), size, 0))
    split = delays[peak] - PULSE_LEAD * period
    direct = (size * undamping)[abs(delays) < period].max()
    if split < PULSE_LEAD * period or (size * undamping)[peak] < WEAKEST_ECHO * direct:
        raise InputError(
            "the plate's echo cannot be told from the direct wave; "
            "add free_space, a recording of the sky"
        )
    sky = pulses.before(spectrum, split)

    ringing_start = max(split - RINGING_SPAN * period, PULSE_LEAD * period)
    ringing = (pulses.envelope(sky) * undamping)[(delays > ringing_start) & (delays < split)]
    level = max(np.sqrt(np.sum(ringing**2) / max(len(ringing), 1)), HIDDEN_FLOOR * direct)
    fading = np.clip(HIDDEN_SPAN - delays / delays[peak], 0, 1) / undamping
    hidden = (delays > split - period) & (fading > 0)
    deviations = level * np.sqrt(DELAY_STEP) * fading[hidden] * pulses.spectra[:, hidden]
    return LonePlate(sky, deviations.T)


def _first_share(pulses: _Pulses, spectrum: Complex, round_trip: float) -> Complex:
    """Return the spectrum of an echo without its repeats, over that with them."""
    arrival = pulses.delays[pulses.envelope(spectrum).argmax()]
    return pulses.before(spectrum, arrival + round_trip - PULSE_LEAD * pulses.period) / spectrum


def with_repeats(model: ErrorModel, frequencies: Real, echo: Complex) -> ErrorModel:
    """Return the error model of one plate and the sky, with the term c that two sweeps leave out.

    Such a model's b holds the plate's repeats: it is really b/(1 − cδ). They come one round trip
    after the first echo, and so can be gated off. `echo` is the model's δ, [frequency, trace].
    """
    b, c = model.b.copy(), np.zeros_like(model.c)
    for trace in range(echo.shape[1]):
        recorded = (model.b * echo)[:, trace]
        pulses = _Pulses.like(recorded, frequencies)
        round_trip = pulses.delay_of(echo[:, trace])
        if round_trip < 2 * PULSE_LEAD * pulses.period:
            continue  # the repeat overlaps the first echo
        # The model's own antenna repeats its echo too. A dipole's echo falls as 1/f.
        modelled = echo[:, trace] * frequencies * abs(pulses.spectra[:, 0])
        ratio = _first_share(pulses, recorded, round_trip) / _first_share(
            pulses, modelled, round_trip
        )
        loop_gain = (1 - ratio) / np.maximum(1, abs(1 - ratio) / MAX_LOOP_GAIN)
        b[:, trace] *= 1 - loop_gain
        c[:, trace] = loop_gain / echo[:, trace]
    return ErrorModel(model.a, b, c)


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
