"""An instrument's gain and delay drift, and a gain error that the whole survey shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from overground.instrument.base import Effect, Prediction
from overground.study.parameters import Bounds
from overground.study.unknowns import Parameter, Values
from overground_solver.common import Complex, Index, Real

GAIN, DELAY, COMMON_GAIN = "drift_gain", "drift_delay", "common_gain"
MAX_GAIN = 0.5  # more than this is a fault, not drift
USUAL_GAIN = 0.05  # with USUAL_DELAY, it keeps the first guess near 0 where the data say little
USUAL_DELAY = 0.2  # of the largest delay
DELAY_STEPS_PER_PERIOD = 32


def drift_parameters(frequencies: Real) -> dict[str, Parameter]:
    """Return the gain g and the delay τ (s), with the ranges that this band can tell apart."""
    centre = float(frequencies.mean())
    is_wide = np.ptp(frequencies) > centre / 2
    # On a narrow band one period's delay looks like none.
    max_delay = (1.0 if is_wide else 0.4) / centre
    return {
        GAIN: Parameter(GAIN, "1", Bounds(-MAX_GAIN, MAX_GAIN)),
        DELAY: Parameter(DELAY, "s", Bounds(-max_delay, max_delay)),
    }


@dataclass(frozen=True, eq=False)
class Drift(Effect):
    """The whole inner spectrum, direct term included, times (1 + g) exp(−sτ); eq. (I6)."""

    rates: Complex  # s = α + jω, [frequency]
    fitted: tuple[Parameter, ...]  # the gain, the delay or both; one that is left out is zero
    without_echoes: Callable[[Complex], Complex]  # whitens spectra, counting any echo as noise

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.inner.parameters, *self.fitted)

    def _factors(self, values: Values) -> tuple[Real, Complex]:
        """Return 1 + g and exp(−sτ), ready to multiply [case, frequency, trace]."""
        zero = np.zeros(1)
        gain = 1 + values.get(GAIN, zero)[:, None, None]
        return gain, np.exp(-values.get(DELAY, zero)[:, None] * self.rates)[..., None]

    def distortion(self, values: Values) -> Complex:
        gain, lag = self._factors(values)
        return np.asarray(gain * lag * self.inner.distortion(values))

    def predict(self, values: Values, wrt: Sequence[str] = ()) -> Prediction:
        inner = self.inner.predict(values, [name for name in wrt if name not in (GAIN, DELAY)])
        gain, lag = self._factors(values)
        factor = gain * lag
        spectra = factor * inner.spectra
        slopes = {name: factor * slope for name, slope in inner.slopes.items()}
        if GAIN in wrt:
            slopes[GAIN] = lag * inner.spectra
        if DELAY in wrt:
            slopes[DELAY] = -self.rates[:, None] * spectra
        return Prediction(spectra, slopes)

    def first_guess(self, spectra: Complex) -> dict[str, Real]:
        """Return the drift from the direct term alone: the best of a fine grid of delays."""
        bounds = {parameter.name: parameter.bounds for parameter in self.fitted}
        delays, delay_costs = np.zeros(1), np.zeros(1)
        if DELAY in bounds:
            largest = bounds[DELAY].high
            periods = largest * self.rates.imag.max() / (2 * np.pi)
            delays = largest * np.linspace(-1, 1, 2 * int(DELAY_STEPS_PER_PERIOD * periods) + 3)
            delay_costs = (delays / (USUAL_DELAY * largest)) ** 2
        lagged = np.exp(-delays[:, None] * self.rates)[..., None] * self.direct_term
        templates = self.without_echoes(lagged).view(float)
        overlaps = self.without_echoes(spectra).view(float) @ templates.T
        energies = np.sum(templates**2, axis=1)

        # χ² = |y − (1 + g) t|² + (g/USUAL_GAIN)², for data y and each template t, less |y|².
        gains = np.zeros_like(overlaps)
        if GAIN in bounds:
            gains = ((overlaps - energies) / (energies + USUAL_GAIN**-2)).clip(-MAX_GAIN, MAX_GAIN)
        costs = (1 + gains) ** 2 * energies - 2 * (1 + gains) * overlaps
        costs += (gains / USUAL_GAIN) ** 2 + delay_costs
        best = costs.argmin(axis=1)
        guesses = {GAIN: gains[np.arange(len(best)), best], DELAY: _vertex(delays, costs, best)}
        return self.inner.first_guess(spectra) | {name: guesses[name] for name in bounds}


def _vertex(grid: Real, costs: Real, best: Index) -> Real:
    """Return the lowest point of the parabola through each row's best cost and its neighbours."""
    if len(grid) < 3:
        return grid[best]
    centre = best.clip(1, len(grid) - 2)
    before, at, after = (costs[np.arange(len(best)), centre + step] for step in (-1, 0, 1))
    bend = np.maximum(before - 2 * at + after, np.finfo(float).tiny)
    shift = np.clip((before - after) / 2, -bend, bend) / bend
    return np.asarray(grid[centre] + shift * (grid[1] - grid[0]))


@dataclass(frozen=True, eq=False)
class CommonGain(Effect):
    """The ground's echo times 1 + γ at every station: an error of the calibration's gain."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        gain = Parameter(COMMON_GAIN, "1", Bounds(-MAX_GAIN, MAX_GAIN), scope="survey")
        return (*self.inner.parameters, gain)

    def predict(self, values: Values, wrt: Sequence[str] = ()) -> Prediction:
        inner = self.inner.predict(values, [name for name in wrt if name != COMMON_GAIN])
        echoes = inner.spectra - self.direct_term
        gain = 1 + values.get(COMMON_GAIN, np.zeros(1))[:, None, None]
        slopes = {name: gain * slope for name, slope in inner.slopes.items()}
        if COMMON_GAIN in wrt:
            slopes[COMMON_GAIN] = echoes
        return Prediction(self.direct_term + gain * echoes, slopes)
