"""The route for antennas close to the ground: the paper's equation with currents in place of spherical waves.

There T = 2Z⁻¹B and t = −Z⁻¹, and W is the ground's part of the impedance matrix.
"""

import math
from dataclasses import dataclass

import numpy as np

from overground_solver.antenna.radiator import Radiator
from overground_solver.common import Array, wavenumber
from overground_solver.coupling.dense import Channel, Dense, independent_sources
from overground_solver.coupling.plane_waves import Projector, azimuth_count
from overground_solver.ground.model import Ground
from overground_solver.ground.operator import GroundOperator
from overground_solver.ground.path import Path, integration_path
from overground_solver.waves.modes import Parity


def series_converges(antenna: Radiator, height: float) -> bool:
    """Whether spherical waves serve: the sphere clears the ground, and the antenna's image is well outside it.

    Point dipoles lie on the sphere itself, so their series converges slowly and needs more room.
    """
    least = antenna.radius * (3 if antenna.currents.pointlike else 1 - 1e-9)
    return height >= least and 2 * height - antenna.depth >= 1.45 * antenna.radius


@dataclass(frozen=True)
class CurrentRoute:
    antenna: Radiator
    ground: Ground
    tolerance: float

    @property
    def clearance(self) -> float:
        return self.ground.height_span[0] - self.antenna.depth

    @property
    def accuracy(self) -> float:
        """Of the quadratures. Their cost grows as the square of the digits, so it has a floor."""
        return min(max(30 * self.tolerance, 1e-7), 1e-3)

    def memory(self, frequency: float) -> float:
        """About the bytes that the plane-wave spectra take."""
        top = math.hypot(
            wavenumber(frequency), -math.log(self.accuracy / 10) / (2 * self.clearance)
        )
        currents, width = self.antenna.currents, self.antenna.width
        above = currents.lowest - currents.lowest.min()
        rows = [
            (0.07 * top * width + 10) * azimuth_count(share * top * width, self.accuracy)
            * np.mean(share * (above + self.clearance) < 2 * self.clearance + share * 10 / top)
            for share in np.linspace(0.05, 0.95, 10)
        ]  # fmt: skip
        return float(100 * sum(rows) * self.antenna.unknowns / len(currents.images))

    def _operators(
        self, frequency: float, wanted: list[Parity], accuracy: float, seed: int
    ) -> tuple[Path, dict[Parity, GroundOperator]]:
        k, width, tall = (
            wavenumber(frequency),
            self.antenna.width,
            np.ptp(self.antenna.points[:, 2]),
        )

        def probes(c: Array) -> Array:
            """Two charges side by side at the bottom, the two furthest apart, and the two highest."""
            phase = k * width * np.sqrt(1 - c**2)
            parts = [
                np.ones_like(c),
                1 + np.cos(phase) / (1 + phase**2 / 100) ** 0.25,
                np.exp(-2j * k * c * tall),
            ]
            # A point dipole's spectrum does not fall with k_ρ, as that of a spread current does.
            return np.asarray(
                np.stack(parts, axis=1) * (2 - c[:, None] ** 2) ** self.antenna.currents.pointlike
            )

        stack, heights = self.ground.draw(frequency, 48, seed)
        clearances = np.concatenate([[self.clearance], heights[1:] - self.antenna.depth])
        path = integration_path(k, stack, clearances, probes, accuracy / 10)
        return path, Projector(
            self.antenna.currents, k, width, self.clearance, accuracy / 10
        ).operators(path, wanted)

    def dense(self, frequency: float, ports: list[str]) -> Dense:
        k = wavenumber(frequency)
        network = self.antenna.network(k, ports)
        wanted = list(network.drive)
        path, operators = self._operators(frequency, wanted, self.accuracy, seed=1)
        free, channels = np.diag(network.bare).astype(complex), []
        for parity in wanted:
            admittance = np.linalg.inv(network.impedance.pop(parity))
            transmit = 2 * admittance @ network.drive[parity]
            free -= network.drive[parity].T @ transmit
            channels.append(
                Channel(
                    *independent_sources(transmit, abs(transmit).max()),
                    -admittance,
                    operators[parity],
                )
            )
        dense = Dense(k, path.cosines, self.antenna.depth, free, channels)
        dense.error_estimates |= {
            "truncation": 0.0,
            "quadrature": self._quadrature_error(frequency, dense, wanted),
        }
        return dense

    def _quadrature_error(self, frequency: float, dense: Dense, wanted: list[Parity]) -> float:
        """The first-order change ½fᵀ ΔW f under finer rules, at the least clearance."""
        stack = self.ground.draw(frequency, 2, seed=3)[0]
        coarse = dense.factors(stack, self.ground.height_span[0])
        path, operators = self._operators(frequency, wanted, self.accuracy / 10, seed=2)
        fine = stack.factors(dense.k, path.cosines, self.clearance).reshape(-1, len(stack))
        change = np.zeros((len(stack), *dense.s_free.shape), complex)
        for channel, parity in zip(dense.channels, wanted, strict=True):
            for case in range(len(stack)):
                w = channel.operator.matrix(coarse[:, case])
                currents = np.linalg.solve(np.eye(len(w)) - channel.transition @ w, channel.source)
                finer = np.tensordot(fine[:, case], operators[parity].table(currents), 1)
                change[case] += channel.at_ports(finer - currents.T @ w @ currents)
        return float(abs(change).max())
