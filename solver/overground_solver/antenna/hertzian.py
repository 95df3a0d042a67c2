"""Matched, minimum-scattering point dipoles."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.radiator import Network, Radiator
from overground_solver.common import VACUUM_IMPEDANCE, Real
from overground_solver.hashing import digest
from overground_solver.waves.modes import Parity

_NO_MIRRORS: Parity = (0, 0)


class PointDipoles(Radiator):
    """Parallel dipoles of unit moment, each tuned, and loaded with its radiation resistance."""

    def __init__(self, points: Real, direction: Real) -> None:
        self.points = points
        self.direction = direction / np.linalg.norm(direction)

    @cached_property
    def currents(self) -> Currents:
        # A half's moment is (centroid − corner)/2, so the first half of each of these flat
        # triangles has a unit moment along the direction.
        corners = self.points[:, None] + np.outer([-2, 1, 1], self.direction)
        first_halves = csr_array(np.eye(3 * len(self.points))[:, ::3])
        return Currents(corners, {_NO_MIRRORS: first_halves}, pointlike=True)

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
        is_self = np.eye(len(self.points), dtype=bool)
        x = np.where(is_self, 1, np.linalg.norm(offsets, axis=2))
        cosine_squared = (offsets @ self.direction / x) ** 2
        # (A14), in units of the radiation resistance. The matched load doubles the diagonal.
        near_field = (3 * cosine_squared - 1) * (1j / x + 1 / x**2)
        mutual = 1.5j * np.exp(-1j * x) / x * (1 - cosine_squared + near_field)
        resistance = VACUUM_IMPEDANCE * k**2 / (6 * np.pi)
        impedance = np.asarray(resistance * np.where(is_self, 2, mutual), complex)

        all_ports = self.ports(k)
        chosen = [all_ports.index(port) for port in ports or all_ports]
        drive = np.sqrt(resistance) * is_self[:, chosen] + 0j
        return Network(
            np.ones(len(chosen), complex), {_NO_MIRRORS: impedance}, {_NO_MIRRORS: drive}
        )
