"""A GSM across a band from a few solutions, by minimal rational interpolation (A18).

All entries share one barycentric denominator, whose weights make the solutions most nearly
dependent. The next frequency to solve is where that denominator is smallest, which is Pradovera's
greedy rule.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from overground_solver.antenna.gsm import Gsm
from overground_solver.common import Complex, Real, wavenumber
from overground_solver.waves.spherical import outgoing_size

_FIRST_SOLVES = 8
_SOLVES_PER_ROUND = 2  # fixed, so that the frequencies chosen do not depend on the workers
_PROBES = 4  # random projections of t, which stand in for all of its columns

# Beyond either limit, solving every frequency costs little more.
_MOST_SOLVES = 150
_MOST_OF_BAND = 0.7


def _magnification(gsm: Gsm, radius: float, frequency: float) -> Complex:
    """Return how much a ground that touches the enclosing sphere magnifies each wave."""
    return outgoing_size(gsm.modes, wavenumber(frequency) * radius)


def sketch(gsm: Gsm, radius: float) -> Complex:
    """Return one vector of Γ, T and a few projections of t, scaled by their largest effect."""
    scale = _magnification(gsm, radius, gsm.frequency)[:, None]
    probes = np.random.default_rng(0).normal(size=(len(scale), _PROBES)) / np.sqrt(len(scale))
    parts = (gsm.gamma, scale * gsm.transmit, scale * (gsm.transition @ (scale * probes)))
    return np.concatenate([part.ravel() for part in parts])


@dataclass(frozen=True, eq=False)
class Interpolant:
    frequencies: Real  # [support], Hz: where the antenna is solved
    weights: Complex  # [support]
    error: float = np.inf  # in a sketch, at the last frequencies that were checked

    def terms(self, frequencies: Real) -> Complex:
        """Return the terms of the denominator, as [frequency, support]."""
        gaps = (frequencies[:, None] - self.frequencies) / np.ptp(self.frequencies)
        # At a support frequency its own term must outweigh the rest, and yet be finite.
        return np.asarray(self.weights / np.where(gaps == 0, 1e-100, gaps))

    def coefficients(self, frequencies: Real) -> Complex:
        """Return how much of each solution is taken, as [frequency, support]."""
        terms = self.terms(frequencies)
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))

    def at(
        self, frequency: float, l_max: int, radius: float, solved: Callable[[float], Gsm]
    ) -> Gsm:
        """Return the GSM at a frequency. `solved` gives it at each support frequency."""
        gamma = transmit = transition = np.zeros((), complex)
        coefficients = self.coefficients(np.array([frequency]))[0]
        for coefficient, support in zip(coefficients, self.frequencies, strict=True):
            gsm = solved(float(support)).truncated(l_max)
            # What is interpolated is the scaled GSM, as in the sketches.
            ratio = _magnification(gsm, radius, support) / _magnification(gsm, radius, frequency)
            gamma = gamma + coefficient * gsm.gamma
            transmit = transmit + coefficient * ratio[:, None] * gsm.transmit
            transition = transition + np.outer(coefficient * ratio, ratio) * gsm.transition
        return Gsm(frequency, gsm.ports, gamma, transmit, transition)


def interpolate_band(
    band: Real, sketches: Callable[[list[float]], list[Complex]], tolerance: float
) -> Interpolant | None:
    """Solve at more and more of the band, until two rounds running were predicted well enough.

    `sketches` solves the antenna at some frequencies. None is returned if the band is too rough
    for this to pay, and every frequency should be solved.
    """
    band = np.sort(band)
    chebyshev = band[0] + np.ptp(band) * (1 - np.cos(np.linspace(0, np.pi, _FIRST_SOLVES))) / 2
    support = np.unique(band[abs(band[:, None] - chebyshev).argmin(axis=0)])
    samples = np.array(sketches(support.tolist()))
    previous_error = np.inf
    while len(support) < min(_MOST_OF_BAND * len(band), _MOST_SOLVES):
        least_singular = np.linalg.svd(samples.T, full_matrices=False)[2][-1].conj()
        interpolant = Interpolant(support, least_singular)
        fresh = _least_certain(interpolant, np.setdiff1d(band, support))
        fresh_samples = np.array(sketches(fresh.tolist()))
        error = float(abs(interpolant.coefficients(fresh) @ samples - fresh_samples).max())
        if max(previous_error, error) <= tolerance:
            return replace(interpolant, error=error)  # the very one that was checked
        previous_error = error
        support, samples = np.concatenate([support, fresh]), np.vstack([samples, fresh_samples])
        order = np.argsort(support)
        support, samples = support[order], samples[order]
    return None


def _least_certain(interpolant: Interpolant, unsolved: Real) -> Real:
    """Return the next frequencies to solve, no two of them between the same supports."""
    doubt = 1 / abs(interpolant.terms(unsolved).sum(axis=1))
    by_doubt = np.argsort(-doubt, kind="stable")
    intervals = np.searchsorted(interpolant.frequencies, unsolved)
    first_in_interval = np.sort(np.unique(intervals[by_doubt], return_index=True)[1])
    return np.asarray(unsolved[by_doubt[first_in_interval[:_SOLVES_PER_ROUND]]])
