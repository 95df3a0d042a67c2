"""What every antenna with known currents provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.linear import solve_symmetric
from overground_solver.common import Complex, Real
from overground_solver.waves.modes import Parity


@dataclass(frozen=True, eq=False)
class Network:
    """The antenna's equations (A11) at one frequency, one set for each parity.

    Incident waves v drive the currents I = 2 Z⁻¹ B v. A parity that no port drives may be absent.
    """

    bare: Complex  # [port]: Γ₀, the reflection when no current flows
    impedance: dict[Parity, Complex]  # [function, function]: Z, with the ports' matched loads
    drive: dict[Parity, Complex]  # [function, port]: B

    def reflection(self, added: dict[Parity, Complex]) -> Complex:
        """Return Γ[port_out, port_in] of (A11), with the surroundings' impedance added to Z."""
        gamma = np.diag(self.bare).astype(complex)
        for parity, drive in self.drive.items():
            impedance = self.impedance[parity] + added.get(parity, 0)
            gamma -= 2 * drive.T @ solve_symmetric(impedance, drive)
        return gamma


class Radiator(ABC):
    """An antenna about its origin. Lengths are in metres, and wavenumbers k in rad/m."""

    points: Real
    """[point, xyz]: points whose convex hull holds the antenna."""

    @property
    @abstractmethod
    def currents(self) -> Currents:
        """The basis functions."""

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A digest that is equal for antennas with equal solutions. Stores hold it."""

    @property
    @abstractmethod
    def unknowns(self) -> int:
        """The number of basis functions of all parities together."""

    @abstractmethod
    def ports(self, k: float) -> list[str]:
        """Return the labels of the ports that carry power at this wavenumber."""

    @abstractmethod
    def network(self, k: float, ports: list[str] | None = None) -> Network:
        """Return the equations of all ports and parities, or of some ports and those they drive."""

    @property
    def impedances(self) -> dict[str, float]:
        """The reference impedance (Ω) of each lumped port."""
        return {}

    @cached_property
    def radius(self) -> float:
        """The radius of the enclosing sphere."""
        return float(np.linalg.norm(self.points, axis=1).max())

    @cached_property
    def depth(self) -> float:
        """The distance from the origin down to the lowest point."""
        return float(-self.points[:, 2].min()) + 0.0  # never −0

    @cached_property
    def width(self) -> float:
        """No two points are further apart than this, seen from above."""
        return float(2 * np.hypot(self.points[:, 0], self.points[:, 1]).max())
