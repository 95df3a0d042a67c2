"""Layers at one frequency, and their Fresnel coefficients."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from overground_solver.common import Array

Wall = Literal["pec", "pmc"] | None

WALL_ADMITTANCE = {
    "pec": (1e30, 0.0),
    "pmc": (0.0, 1e30),
}  # for TE and TM; 1e30 is infinite to rounding


@dataclass(frozen=True, eq=False)
class Stack:
    """Arrays indexed [layer from the top, case]. Without a wall, the last layer is a half-space."""

    permittivity: Array
    permeability: Array
    thickness: Array
    wall: Wall

    def __len__(self) -> int:
        return int(self.permittivity.shape[1])

    def __getitem__(self, cases: slice | Array) -> "Stack":
        chosen = np.arange(*cases.indices(len(self))) if isinstance(cases, slice) else cases
        eps, mu, thickness = (
            own.take(chosen, axis=1)
            for own in (self.permittivity, self.permeability, self.thickness)
        )
        return Stack(eps, mu, thickness, self.wall)

    def reflection(self, k: float, cosines: Array) -> Array:
        """ρ[TE or TM, node, case] at c = k_z/k, of E for TE and of H for TM.

        This is ρₙ = (Γₙ + ρₙ₊₁e)/(1 + Γₙρₙ₊₁e), written for the admittance Y seen from above each layer.
        """
        c = cosines[:, None]
        below = (
            np.reshape(WALL_ADMITTANCE[self.wall], (2, 1, 1)) * np.ones(len(self))
            if self.wall
            else None
        )
        for eps, mu, thickness in zip(
            self.permittivity[::-1], self.permeability[::-1], self.thickness[::-1], strict=True
        ):
            kz = np.sqrt(eps * mu - 1 + c**2)
            kz = np.where(kz.imag > 0, -kz, kz)
            own = np.stack([kz / mu, kz / eps])
            if below is None:
                below = own
            else:
                e = np.exp(-2j * k * kz * thickness)
                below = own * (below * (1 + e) + own * (1 - e)) / (own * (1 + e) + below * (1 - e))
        return np.asarray((c - below) / (c + below))

    def factors(self, k: float, cosines: Array, heights: Array | float) -> Array:
        """ρ·exp(−2jkch): all that the ground contributes at each node."""
        return np.asarray(
            self.reflection(k, cosines) * np.exp(-2j * k * cosines[:, None] * heights)
        )


def metal() -> Stack:
    nothing = np.empty((0, 1))
    return Stack(nothing + 0j, nothing, nothing, "pec")
