"""A GSM across a band from a few solutions, by minimal rational interpolation.

All entries share one barycentric denominator, whose weights make the solutions most nearly dependent. The
next frequency to solve is where that denominator is smallest (Pradovera's greedy rule).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from overground_solver.antenna.gsm import Gsm
from overground_solver.common import Array, wavenumber
from overground_solver.waves.spherical import outgoing_size

_BATCH = 2  # fixed, so that the frequencies chosen do not depend on the number of workers


def _scale(gsm: Gsm, radius: float, frequency: float) -> Array:
    """How much a ground that touches the enclosing sphere magnifies each wave."""
    return outgoing_size(gsm.modes, wavenumber(frequency) * radius)


def sketch(gsm: Gsm, radius: float) -> Array:
    """Γ, T and a few fixed projections of t, each scaled by its largest effect on Γᶜ."""
    scale = _scale(gsm, radius, gsm.frequency)[:, None]
    probes = np.random.default_rng(0).normal(size=(len(scale), 4)) / np.sqrt(len(scale))
    return np.concatenate(
        [
            part.ravel()
            for part in (
                gsm.gamma,
                scale * gsm.transmit,
                scale * (gsm.transition @ (scale * probes)),
            )
        ]
    )


@dataclass(frozen=True, eq=False)
class Interpolant:
    frequencies: Array
    weights: Array
    error: float = np.inf

    def terms(self, frequencies: Array) -> Array:
        """[frequency, support]: the terms of the denominator."""
        gaps = (frequencies[:, None] - self.frequencies) / np.ptp(self.frequencies)
        return np.asarray(self.weights / np.where(gaps == 0, 1e-100, gaps))

    def shares(self, frequencies: Array) -> Array:
        terms = self.terms(frequencies)
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))

    def at(
        self, frequency: float, l_max: int, radius: float, solved: Callable[[float], Gsm]
    ) -> Gsm:
        gamma = transmit = transition = np.zeros(())
        for share, support in zip(
            self.shares(np.array([frequency]))[0], self.frequencies, strict=True
        ):
            gsm = solved(float(support)).truncated(l_max)
            ratio = _scale(gsm, radius, support) / _scale(gsm, radius, frequency)
            gamma = gamma + share * gsm.gamma
            transmit = transmit + share * ratio[:, None] * gsm.transmit
            transition = transition + np.outer(share * ratio, ratio) * gsm.transition
        return Gsm(frequency, gsm.ports, gamma, transmit, transition)


def interpolate_band(
    band: Array, sketches: Callable[[list[float]], list[Array]], tolerance: float
) -> Interpolant | None:
    """Solve at more of the band's frequencies until two rounds running were predicted within the tolerance.

    None means that the band is too rough for this to pay, and every frequency should be solved.
    """
    band = np.sort(band)
    first = band[0] + np.ptp(band) * (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
    support = np.unique(band[abs(band[:, None] - first).argmin(axis=0)])
    samples = np.array(sketches(support.tolist()))
    errors = [np.inf]
    while len(support) < min(0.7 * len(band), 150):
        fitted = Interpolant(support, np.linalg.svd(samples.T, full_matrices=False)[2][-1].conj())
        rest = np.setdiff1d(band, support)
        doubt = 1 / abs(fitted.terms(rest).sum(axis=1))
        gaps = np.searchsorted(support, rest)
        order = np.argsort(-doubt, kind="stable")
        fresh = rest[order[np.sort(np.unique(gaps[order], return_index=True)[1])[:_BATCH]]]
        found = np.array(sketches(fresh.tolist()))
        errors.append(float(abs(fitted.shares(fresh) @ samples - found).max()))
        if max(errors[-2:]) <= tolerance:
            return Interpolant(
                fitted.frequencies, fitted.weights, errors[-1]
            )  # the very one that was checked
        order = np.argsort(np.concatenate([support, fresh]))
        support, samples = (
            np.concatenate([support, fresh])[order],
            np.vstack([samples, found])[order],
        )
    return None
