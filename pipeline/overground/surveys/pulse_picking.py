"""The surface-reflection method (ASTM D4748): a top layer from the heights and times of two peaks.

With ρ the surface's echo over a plate's at the same height, and Δt the time to the next echo,

    √ε = (1 + ρ)/(1 − ρ),    thickness = c Δt/(2√ε).

It is done here as well as it can be. Each trace is first scaled and timed by its direct wave, and
its pulses are made symmetric. The surface's echo is taken away before the next is picked.
"""

from dataclasses import dataclass

import numpy as np

from overground_solver.common import LIGHT_SPEED, Complex, Mask, Real

# Lengths of time, in periods of the pulse:
TIME_STEP = 1 / 24
NEAREST_ECHO = 0.25  # after the surface's
DIRECT_SPAN = 1.0  # on each side of the direct wave

WEAKEST_DIRECT = 0.05  # of the plate's echo; a weaker direct wave is not used
SURFACE_FRACTION = 0.5  # of the strongest peak; the surface gives the first that is this strong
ECHO_OVER_NOISE = 4


@dataclass(frozen=True, eq=False)
class Picks:
    """The top layer at each station. Values are NaN where no echo could be picked."""

    eps_r: Real
    thickness: Real  # m


def _peaks(traces: Real, time: Real, allowed: Mask, fraction: float = 1.0) -> tuple[Real, Real]:
    """Return the time and height of each trace's first peak that is this fraction of its highest.

    Only `allowed` samples count. Both are NaN where there is no peak.
    """
    before, here, after = traces[:, :-2], traces[:, 1:-1], traces[:, 2:]
    is_peak = (here > before) & (here >= after) & (here > 0) & allowed[..., 1:-1]
    heights = np.where(is_peak, here, 0)
    place = np.argmax(heights >= fraction * heights.max(axis=1, keepdims=True), axis=1)
    chosen = np.arange(len(traces)), place
    curvature = np.where(is_peak, before - 2 * here + after, np.nan)[chosen]
    vertex = (before - after)[chosen] / (2 * curvature)  # of the parabola through three samples
    peak_time = time[place + 1] + vertex * (time[1] - time[0])
    return peak_time, np.where(np.isfinite(peak_time), here[chosen], np.nan)


@dataclass(frozen=True, eq=False)
class SurfaceReflection:
    frequencies: Real  # Hz
    damping: float  # 1/s
    direct: Complex  # [frequency]: what the radar records of itself, with its peak at time 0
    plate: Complex  # [frequency]: a plate's echo at `plate_height`
    plate_height: float  # m
    heights: tuple[float, float]  # m; the antenna's least and greatest
    thicknesses: tuple[float, float]  # m; the layer's

    @property
    def _period(self) -> float:
        return float(1 / np.average(self.frequencies, weights=abs(self.plate) ** 2))

    @property
    def _rates(self) -> Complex:
        return np.asarray(self.damping + 2j * np.pi * self.frequencies)

    def _traces(self, spectra: Complex, pulse: Complex, time: Real) -> Real:
        """Return [station, time], in which a copy of `pulse` is a symmetric peak at its delay."""
        symmetric = np.atleast_2d(spectra) * np.exp(-1j * np.angle(pulse))
        return np.asarray((symmetric @ np.exp(np.outer(self._rates, time))).real / abs(pulse).sum())

    def _copies(self, pulse: Complex, strengths: Real, delays: Real) -> Complex:
        return np.asarray(pulse * strengths[:, None] * np.exp(-np.outer(delays, self._rates)))

    def _steadied(self, spectra: Complex) -> Complex:
        """Return the spectra with the gain and time zero that the calibration had."""
        if np.linalg.norm(self.direct) < WEAKEST_DIRECT * np.linalg.norm(self.plate):
            return spectra
        time = np.arange(-DIRECT_SPAN, DIRECT_SPAN, TIME_STEP) * self._period
        traces = self._traces(spectra, self.direct, time)
        delay, gain = _peaks(traces, time, np.ones(len(time), bool))
        return self._copies(spectra, 1 / np.nan_to_num(gain, nan=1), -np.nan_to_num(delay))

    def __call__(self, spectra: Complex) -> Picks:
        """Pick the stations whose spectra are [station, frequency]."""
        period, window = self._period, 1 / np.diff(self.frequencies).min()
        # Times are counted from the plate's echo. They must not wrap round to the direct wave.
        first = 2 * (self.heights[0] - self.plate_height) / LIGHT_SPEED - period
        last = window - 2 * self.plate_height / LIGHT_SPEED - 4 * period
        time = np.arange(first, max(last, first + 2 * period), TIME_STEP * period)

        echoes = self._steadied(spectra) - self.direct
        height_at = self.plate_height + time * LIGHT_SPEED / 2
        possible = (height_at > self.heights[0]) & (height_at < self.heights[1])
        traces = self._traces(echoes, self.plate, time)
        surface_time, strength = _peaks(traces, time, possible, SURFACE_FRACTION)
        # A plate's echo weakens as 1/height.
        reflection = strength * (1 + surface_time * LIGHT_SPEED / (2 * self.plate_height))
        index = (1 + reflection) / np.where(reflection < 1, 1 - reflection, np.nan)

        surface = self._copies(self.plate, np.nan_to_num(strength), np.nan_to_num(surface_time))
        below = abs(self._traces(echoes - surface, self.plate, time))
        after = time - surface_time[:, None]
        depth = after * LIGHT_SPEED / (2 * index[:, None])
        possible = (depth > self.thicknesses[0]) & (depth < self.thicknesses[1])
        bottom_time, size = _peaks(below, time, possible & (after > NEAREST_ECHO * period))
        is_echo = size > ECHO_OVER_NOISE * np.median(below, axis=1)
        thickness = (bottom_time - surface_time) * LIGHT_SPEED / (2 * index)
        return Picks(index**2, np.where(is_echo, thickness, np.nan))
