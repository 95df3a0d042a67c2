"""Matched, minimum-scattering point dipoles."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.radiator import Network, Radiator
from overground_solver.common import VACUUM_IMPEDANCE, Array
from overground_solver.hashing import digest


class PointDipoles(Radiator):
    """Parallel dipoles of unit moment, each tuned and loaded with its radiation resistance."""

    def __init__(self, points: Array, direction: Array) -> None:
        self.points = points
        self.direction = direction / np.linalg.norm(direction)

    @cached_property
    def currents(self) -> Currents:
        count = len(self.points)
        corners = self.points[:, None] + np.outer([-2, 1, 1], self.direction)
        return Currents(corners, {(0, 0): csr_array(np.eye(3 * count)[:, ::3])}, pointlike=True)

    @property
    def fingerprint(self) -> str:
        return digest("points", self.points, self.direction)

    @property
    def unknowns(self) -> int:
        return len(self.points)

    def ports(self, k: float) -> list[str]:
        return [str(number + 1) for number in range(len(self.points))]

    def network(self, k: float, ports: list[str] | None = None) -> Network:
        offsets = k * (self.points[:, None] - self.points)
        own = np.eye(len(self.points), dtype=bool)
        x = np.where(own, 1, np.linalg.norm(offsets, axis=2))
        along = (offsets @ self.direction / x) ** 2
        mutual = 1.5j * np.exp(-1j * x) / x * (1 - along + (3 * along - 1) * (1j / x + 1 / x**2))
        resistance = VACUUM_IMPEDANCE * k**2 / (6 * np.pi)
        every = self.ports(k)
        drive = np.sqrt(resistance) * own[:, [every.index(port) for port in ports or every]]
        return Network(
            np.ones(drive.shape[1]),
            {(0, 0): resistance * np.where(own, 2, mutual)},
            {(0, 0): drive + 0j},
        )
