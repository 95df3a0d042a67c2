"""The generalized scattering matrix of an antenna in free space."""

from dataclasses import dataclass, replace

import numpy as np

from overground_solver.antenna.radiator import Radiator, solve_symmetric
from overground_solver.common import VACUUM_IMPEDANCE, Array, wavenumber
from overground_solver.waves.modes import Modes, degree_of, modes_up_to
from overground_solver.waves.spherical import far_fields, wave_rotation


@dataclass(frozen=True, eq=False)
class Gsm:
    """Γ, T and t = ½(S − 1) of a reciprocal antenna, whose R is Tᵀ.

    t is kept instead of S: its entries of high degree are far below rounding of 1, and W magnifies them.
    """

    frequency: float
    ports: list[str]
    gamma: Array
    transmit: Array
    transition: Array

    @property
    def l_max(self) -> int:
        return degree_of(len(self.transmit))

    @property
    def modes(self) -> Modes:
        return modes_up_to(self.l_max)

    @property
    def scatter(self) -> Array:
        return np.asarray(2 * self.transition + np.eye(len(self.transition)))

    def with_ports(self, ports: list[str]) -> "Gsm":
        """Only these ports; the others stay matched."""
        chosen = [self.ports.index(port) for port in ports]
        return replace(
            self,
            ports=ports,
            gamma=self.gamma[np.ix_(chosen, chosen)],
            transmit=self.transmit[:, chosen],
        )

    def truncated(self, l_max: int) -> "Gsm":
        count = len(modes_up_to(l_max))
        return replace(
            self, transmit=self.transmit[:count], transition=self.transition[:count, :count]
        )

    def rotated(self, rotation: Array) -> "Gsm":
        turn = wave_rotation(self.modes, rotation)
        return replace(
            self, transmit=turn @ self.transmit, transition=turn @ self.transition @ turn.T
        )

    def arrays(self) -> dict[str, Array]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, named: dict[str, Array]) -> "Gsm":
        return cls(
            float(named["frequency"]),
            named["ports"].tolist(),
            named["gamma"],
            named["transmit"],
            named["transition"],
        )

    def far_field(self, theta: Array, phi: Array) -> Array:
        """r·E (rms volts) for an incident wave of 1 W, indexed [θ or φ part, angle, port]. Angles in radians."""
        return np.asarray(
            np.sqrt(VACUUM_IMPEDANCE)
            * far_fields(self.modes, theta, phi).swapaxes(1, 2)
            @ self.transmit
        )


def solve_gsm(antenna: Radiator, frequency: float, l_max: int) -> Gsm:
    """[Γ R; T S] = 1 − 2 P Z⁻¹ Pᵀ with P = [Bᵀ; U] (the paper's moment solution), one parity at a time."""
    k, modes = wavenumber(frequency), modes_up_to(l_max)
    network = antenna.network(k)
    count = len(network.bare)
    gamma = np.diag(network.bare).astype(complex)
    transmit, transition = (
        np.zeros((len(modes), count), complex),
        np.zeros((len(modes),) * 2, complex),
    )
    for parity, drive in network.drive.items():
        waves = modes.with_parity(parity)
        projection = antenna.currents.spherical_projection(parity, modes[waves], k)
        currents = solve_symmetric(network.impedance.pop(parity), np.hstack([drive, projection.T]))
        radiated = -(projection @ np.ascontiguousarray(currents).view(float)).view(complex)
        gamma -= 2 * drive.T @ currents[:, :count]
        transmit[waves] = 2 * radiated[:, :count]
        transition[np.ix_(waves, waves)] = radiated[:, count:]
    return Gsm(frequency, antenna.ports(k), gamma, transmit, transition)


def minimum_scattering(frequency: float, radiated: Array, gamma: complex) -> Gsm:
    """A lossless, reciprocal one-port that radiates these waves and lets all others pass unchanged."""
    pattern = radiated / np.linalg.norm(radiated)
    plane, sizes, _ = np.linalg.svd(
        np.column_stack([pattern.real, pattern.imag]), full_matrices=False
    )
    scatter = -np.conj(gamma) * np.outer(pattern, pattern) - np.outer(plane[:, 0], plane[:, 0])
    if (
        sizes[1] > 1e-9
    ):  # the pattern and its conjugate span a plane; its other direction must be returned whole
        a, b = plane.T @ pattern
        other = plane @ [-np.conj(b / a), 1] * abs(a)
        scatter += np.outer(other, other) - np.outer(plane[:, 1], plane[:, 1])
    transmit = np.sqrt(1 - abs(gamma) ** 2) * pattern[:, None]
    return Gsm(frequency, ["1"], np.array([[gamma]], complex), transmit, scatter / 2)
