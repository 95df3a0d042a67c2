"""The paper's route: an antenna's GSM against W in spherical waves."""

from dataclasses import dataclass, replace

import numpy as np

from overground_solver.antenna.gsm import Gsm
from overground_solver.common import Array, wavenumber
from overground_solver.coupling.dense import Channel, Dense, independent_sources
from overground_solver.ground.model import Ground
from overground_solver.ground.operator import spherical_operator, spherical_probes
from overground_solver.ground.path import Path, integration_path
from overground_solver.ground.stack import Stack, metal
from overground_solver.waves.modes import evanescent_cutoff, parities


def _mirrors(gsm: Gsm) -> tuple[bool, bool]:
    """Read from t itself, so that a GSM from a file needs no mesh."""
    x, y = (
        np.isin(np.arange(len(gsm.modes)), gsm.modes.with_parity(parity))
        for parity in ((1, 0), (0, 1))
    )
    return not gsm.transition[np.ix_(x, ~x)].any(), not gsm.transition[np.ix_(y, ~y)].any()


def _coupled(gsm: Gsm, path: Path, lowest: float, orders: int | None) -> Dense:
    k, channels = wavenumber(gsm.frequency), []
    envelope = np.tile(abs(np.exp(-2j * k * path.cosines * lowest)), 2)
    for parity in parities(_mirrors(gsm)):
        waves = gsm.modes.with_parity(parity)
        source, mixing = independent_sources(gsm.transmit[waves], abs(gsm.transmit).max())
        if not len(mixing):
            continue
        operator = spherical_operator(gsm.modes[waves], path)
        # High degrees have a huge W and a tiny t. Balanced, every wave counts as much as it matters.
        scale = np.empty(len(waves))
        for term in operator.terms:
            scale[term.columns] = np.sqrt(envelope @ abs(term.spectra[:, 0]) ** 2 + 1e-20)
        transition = gsm.transition[np.ix_(waves, waves)] * np.outer(scale, scale)
        channels.append(
            Channel(source * scale[:, None], mixing, transition, operator.rescaled(1 / scale))
        )
    return Dense(k, path.cosines, 0.0, gsm.gamma, channels, orders)


@dataclass(frozen=True)
class SphericalRoute:
    """`radius` encloses the antenna. Where the ground cuts that sphere, the integral stops at the paper's κ̃."""

    ground: Ground
    radius: float
    tolerance: float
    kappa: float | None = None
    orders: int | None = None

    @property
    def cuts_sphere(self) -> bool:
        return self.ground.height_span[0] < self.radius * (1 - 1e-9)

    def cutoff(self, frequency: float, l_max: int) -> float | None:
        if self.kappa is None and self.cuts_sphere:
            return evanescent_cutoff(wavenumber(frequency) * self.radius, l_max)
        return self.kappa

    def path(self, frequency: float, l_max: int, seed: int = 1) -> Path:
        stack, heights = self.ground.draw(frequency, 48, seed)
        heights = np.concatenate([[self.ground.height_span[0]], heights[1:]])
        accuracy = max(1e-3 * self.tolerance, 1e-13)
        kappa = self.cutoff(frequency, l_max)
        return integration_path(
            wavenumber(frequency), stack, heights, spherical_probes(l_max), accuracy, kappa
        )

    def coupled(self, gsm: Gsm, seed: int = 1) -> Dense:
        return _coupled(
            gsm, self.path(gsm.frequency, gsm.l_max, seed), self.ground.height_span[0], self.orders
        )

    def dense(self, gsm: Gsm) -> Dense:
        """The equation, with estimates of its quadrature and truncation errors where they are largest."""
        dense, lowest = self.coupled(gsm), self.ground.height_span[0]
        stack, heights = self.ground.draw(gsm.frequency, 3, seed=3)

        def lowest_of(other: Dense, stack: Stack) -> Array:
            return other(stack, np.concatenate([[lowest], heights[1 : len(stack)]])[None])

        finer = replace(self, tolerance=self.tolerance / 100).coupled(gsm, seed=2)
        found = lowest_of(dense, stack)
        dense.error_estimates["quadrature"] = float(abs(lowest_of(finer, stack) - found).max())
        if self.radius == 0:
            dense.error_estimates["truncation"] = 0.0
            return dense
        # Two degrees fewer show how far the series has converged; a later cut-off shows what the cut leaves out.
        kappa = self.cutoff(gsm.frequency, gsm.l_max)
        others = (
            [replace(self, kappa=kappa).coupled(gsm.truncated(max(1, gsm.l_max - 2)))]
            if gsm.l_max > 1
            else []
        )
        if kappa:
            others.append(replace(self, kappa=1.1 * kappa).coupled(gsm))
        if others:
            references = [(ground, lowest_of(dense, ground)) for ground in (stack[:1], metal())]
            dense.error_estimates["truncation"] = max(
                float(abs(lowest_of(other, ground) - own).max())
                for other in others
                for ground, own in references
            )
        return dense
