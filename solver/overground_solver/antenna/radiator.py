"""What every antenna with known currents provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from overground_solver.antenna.currents import Currents
from overground_solver.common import Array
from overground_solver.errors import InputError
from overground_solver.waves.modes import Parity


@dataclass(frozen=True, eq=False)
class Network:
    """Incident waves v drive currents I = 2 Z⁻¹ B v in each basis, and Γ = diag(bare) − 2 Σ Bᵀ Z⁻¹ B.

    Z includes the matched loads of all ports. Bases that no port drives may be left out.
    """

    bare: Array
    impedance: dict[Parity, Array]
    drive: dict[Parity, Array]

    def reflection(self, added: dict[Parity, Array]) -> Array:
        """Γ with the surroundings' impedance added to Z."""
        gamma = np.diag(self.bare).astype(complex)
        for parity, drive in self.drive.items():
            gamma -= (
                2 * drive.T @ solve_symmetric(self.impedance[parity] + added.get(parity, 0), drive)
            )
        return gamma


def solve_symmetric(matrix: Array, right: Array) -> Array:
    """Solve by a symmetric factorisation, half the work of an LU. The matrix is overwritten."""
    *_, solution, info = lapack.zsysv(
        matrix.T, right, lwork=64 * len(matrix), lower=True, overwrite_a=True
    )
    if info or not np.isfinite(solution).all():
        raise InputError(
            "the antenna's equations are singular; look for overlapping triangles in the mesh"
        )
    return np.asarray(solution)


class Radiator(ABC):
    points: Array
    """Points whose convex hull holds the antenna, about its origin."""

    @property
    @abstractmethod
    def currents(self) -> Currents: ...

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """Equal for antennas that have equal solutions."""

    @property
    @abstractmethod
    def unknowns(self) -> int: ...

    @abstractmethod
    def ports(self, k: float) -> list[str]:
        """Labels of the ports that carry power at this wavenumber."""

    @abstractmethod
    def network(self, k: float, ports: list[str] | None = None) -> Network:
        """The equations for all ports and bases, or for some ports and the bases that those drive."""

    @property
    def impedances(self) -> dict[str, float]:
        """The reference impedance of each lumped port."""
        return {}

    @cached_property
    def radius(self) -> float:
        return float(np.linalg.norm(self.points, axis=1).max())

    @cached_property
    def depth(self) -> float:
        """From the origin down to the lowest point."""
        return float(-self.points[:, 2].min()) + 0.0

    @cached_property
    def width(self) -> float:
        """No two points are further apart than this, seen from above."""
        return float(2 * np.hypot(self.points[:, 0], self.points[:, 1]).max())
