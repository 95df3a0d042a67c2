"""What a fit leaves unexplained, seen along the delay after the surface's echo."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground.inversion.noise.whitening import Subspace
from overground.study.unknowns import Values
from overground.surveys.delays import delayed, period, resolution, taper
from overground_solver.common import LIGHT_SPEED, Complex, Mask, Real
from overground_solver.ground.model import Ground

STEPS_PER_CELL = 2
MAX_CELLS = 512
ECHO_CELLS = 1.5  # half the width of a tapered echo


@dataclass(frozen=True, eq=False)
class DelayView:
    """Turns spectra into traces whose time 0 is the surface's echo."""

    frequencies: Real
    surface_echo: Complex  # its shape at zero height, [frequency, trace]
    ground: Ground
    subspace: Subspace

    @cached_property
    def delays(self) -> Real:
        """In s. They start a little before the antenna's own reflection."""
        cell, whole = resolution(self.frequencies), period(self.frequencies)
        before = min(2 * self.ground.height_span[1] / LIGHT_SPEED + 2 * cell, whole / 4)
        length = min(whole, MAX_CELLS * cell)
        return np.arange(-before, length - before, cell / STEPS_PER_CELL)

    def _heights(self, values: Values) -> Real:
        return np.broadcast_to(self.ground.heights(values), len(next(iter(values.values()))))

    def traces(self, spectra: Complex, values: Values) -> Complex:
        """Return [case, delay, trace], scaled so that an echo's peak is its amplitude."""
        window = taper(len(self.frequencies))[:, None]
        matched = window * np.exp(-1j * np.angle(self.surface_echo)) / window.sum()
        to_surface = delayed(self.frequencies, -2 * self._heights(values) / LIGHT_SPEED).T
        aligned = self.subspace.kept(spectra) * matched * to_surface[..., None]
        return np.asarray(delayed(self.frequencies, -self.delays).T @ aligned)

    def noise_power(self, floor: Real) -> float:
        """Return the power that noise of this rms [frequency, trace] has at any one delay."""
        window = taper(len(self.frequencies))[:, None]
        return float(np.sum((window * floor / window.sum()) ** 2))

    def deepest_delays(self, values: Values) -> Real:
        """Return the delay [case] of the deepest interface's echo."""
        heights = self._heights(values)
        depth = self.ground.optical_depth(float(self.frequencies.mean()), values, len(heights))
        return np.asarray(2 * (depth - heights) / LIGHT_SPEED)

    def among_echoes(self, values: Values) -> Mask:
        """Return the delays [case, delay] from the surface's echo to the deepest interface's."""
        margin = ECHO_CELLS * resolution(self.frequencies)
        deepest = self.deepest_delays(values)[:, None]
        return np.asarray((self.delays >= -margin) & (self.delays <= deepest + margin))

    def depth_of(self, delay: float, values: dict[str, float]) -> float:
        """Return the depth (m) of an echo that comes this long after the surface's."""
        of_one = {name: np.array([value]) for name, value in values.items()}
        stack = self.ground.stack(float(self.frequencies.mean()), of_one, 1)
        indices = np.sqrt(stack.permittivity * stack.permeability).real[:, 0]
        if not len(indices):
            return delay * LIGHT_SPEED / 2
        bottoms = np.append(0, np.cumsum(stack.thickness[:, 0]))
        times = np.append(0, np.cumsum(2 * indices * stack.thickness[:, 0] / LIGHT_SPEED))
        beyond = max(delay - times[-1], 0) * LIGHT_SPEED / (2 * indices[-1])
        return float(np.interp(delay, times, bottoms) + beyond)


@dataclass(frozen=True, eq=False)
class Unexplained:
    """Each is [case]. Fractions are of the fitted echo's amplitude, and leave out the noise."""

    overall: Real
    among_echoes: Real  # the part that arrives together with the layers' echoes
    peak_delay: Real  # of the strongest unexplained echo, s after the surface's
    peak_share: Real  # of the unexplained power, within that echo
    peak_size: Real  # a fraction
    traces: Complex  # of the residuals, [case, delay, trace]


def unexplained(
    view: DelayView, residuals: Complex, echoes: Complex, values: Values, floor: Real
) -> Unexplained:
    """Return what the residuals hold beyond noise of the rms `floor`."""
    traces = view.traces(residuals, values)
    # Twice the noise's power is taken off, so that little of its scatter is left.
    excess = np.sum(abs(traces) ** 2, axis=-1) - 2 * view.noise_power(floor)
    echo_power = np.sum(abs(view.traces(echoes, values)) ** 2, axis=-1) + np.finfo(float).tiny

    def fraction(power: Real) -> Real:
        return np.asarray(np.sqrt(power.sum(axis=1).clip(0) / echo_power.sum(axis=1)))

    peak_delay = view.delays[excess.argmax(axis=1)]
    near_peak = abs(view.delays - peak_delay[:, None]) <= ECHO_CELLS * resolution(view.frequencies)
    positive = excess.clip(0) + np.finfo(float).tiny
    return Unexplained(
        overall=fraction(excess),
        among_echoes=fraction(excess * view.among_echoes(values)),
        peak_delay=peak_delay,
        peak_share=np.sum(positive * near_peak, axis=1) / positive.sum(axis=1),
        peak_size=np.sqrt(positive.max(axis=1) / echo_power.max(axis=1)),
        traces=traces,
    )


def persistence(traces: Complex, among_echoes: Mask, neighbours: Mask) -> float:
    """Return how much of the residuals' power near the echoes is the same at neighbours; (I14).

    `neighbours` [case − 1] says which cases are next to the following one. The result is 0 unless
    it is three standard errors above that.
    """
    near = (traces * among_echoes[..., None]).reshape(len(traces), -1)
    first, second = near[:-1][neighbours], near[1:][neighbours]
    if len(first) < 2:
        return 0.0
    products = np.sum(first * second.conj(), axis=1).real
    powers = np.sum(abs(first) ** 2 + abs(second) ** 2, axis=1) / 2 + np.finfo(float).tiny
    correlations = products / powers
    standard_error = correlations.std(ddof=1) / np.sqrt(len(correlations))
    mean = float(correlations.mean())
    return mean if mean > 3 * standard_error else 0.0
