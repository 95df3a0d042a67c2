"""Uniform layers at one frequency, and their reflection coefficients in NumPy.

`fresnel.py` and `rough_fresnel.py` compile the same formulas. Equation numbers are those of
docs/method.md.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from overground_solver.common import LIGHT_SPEED, Complex, Index, Real
from overground_solver.ground.roughness import attenuations, coherent_reflection

Wall = Literal["pec", "pmc"] | None

HUGE = 1e30  # infinite to rounding, even after a square root
WALL_ADMITTANCE = {"pec": (HUGE, 0.0), "pmc": (0.0, HUGE)}  # for TE and TM
WALL_MEDIUM = {"pec": (HUGE, 1.0), "pmc": (1.0, HUGE)}  # ε and μ of a half-space that acts as one


def vertical_wavenumber(eps: Complex, mu: Real, cosines: Complex) -> Complex:
    """Return k_z/k in a medium, on the branch that decays downwards: equation (4)."""
    kz = np.sqrt(eps * mu - 1 + cosines**2)
    return np.where(kz.imag > 0, -kz, kz)


def wave_admittances(eps: Complex, mu: Real, kz: Complex) -> Complex:
    """Return [TE or TM, node, case]: k_z/(kμ) for TE, and its dual k_z/(kε) for TM."""
    return np.stack([kz / mu, kz / eps])


def admittance_above(layer: Complex, below: Complex, round_trip: Complex) -> Complex:
    """Return the admittance seen from the top of a layer: the transmission-line step (5).

        Y_above = Y (Y_below + Y t)/(Y + Y_below t),    t = tanh(j k_z d) = (1 − e)/(1 + e)

    layer:       Y, the layer's wave admittances.
    below:       Y_below, seen from the layer's bottom.
    round_trip:  e = exp(−2j k_z d), [node, case]. Im k_z ≤ 0, so |e| ≤ 1.
    """
    # Multiplied through by 1 + e, since t is infinite for a lossless quarter-wave layer.
    plus, minus = 1 + round_trip, 1 - round_trip
    return layer * (below * plus + layer * minus) / (layer * plus + below * minus)


def damping_over(distance: float, cosines: Complex, damping: float) -> Complex:
    """Return what damping adds to exp(−2jkc·distance) at each node.

    Every route damps the whole way from the antenna's origin to the ground. This covers the part
    of it that a route carries in tables made with the real k.
    """
    return np.exp(-2 * damping / LIGHT_SPEED * distance * cosines)


@dataclass(frozen=True, eq=False)
class Stack:
    """Grounds of the same build. Arrays are [layer from the top, case], in SI units.

    wall:       what lies under the last layer. Without one, that layer is a half-space.
    roughness:  the rms height of the top of each layer and then of the wall; None if all is smooth.
    damping:    α in 1/s. The ground is evaluated at ω − jα, although methods take the real k.
    """

    permittivity: Complex
    permeability: Real
    thickness: Real
    wall: Wall
    roughness: Real | None = None
    damping: float = 0.0

    def __len__(self) -> int:
        return int(self.permittivity.shape[1])

    def __getitem__(self, cases: slice | Index) -> "Stack":
        chosen = np.arange(*cases.indices(len(self))) if isinstance(cases, slice) else cases
        return replace(
            self,
            permittivity=self.permittivity.take(chosen, axis=1),
            permeability=self.permeability.take(chosen, axis=1),
            thickness=self.thickness.take(chosen, axis=1),
            roughness=None if self.roughness is None else self.roughness.take(chosen, axis=1),
        )

    def wavenumber(self, k: float) -> complex:
        """Return the air's wavenumber at the damped frequency: equation (11)."""
        return complex(k, -self.damping / LIGHT_SPEED)

    def media(self) -> "Stack":
        """Return the stack with the air as its first layer, and any wall as a half-space."""

        def enclosed(rows: Real | Complex, air: float, wall: float) -> Complex:
            last = [np.full((1, len(self)), wall)] if self.wall else []
            return np.concatenate([np.full((1, len(self)), air), rows, *last])

        wall_eps, wall_mu = WALL_MEDIUM[self.wall or "pec"]
        return Stack(
            enclosed(self.permittivity, air=1.0, wall=wall_eps),
            enclosed(self.permeability, air=1.0, wall=wall_mu).real,
            enclosed(self.thickness, air=0.0, wall=0.0).real,
            wall=None,
        )

    def reflection(self, k: float, cosines: Complex) -> Complex:
        """Return ρ[TE or TM, node, case] at c = k_z/k: that of E for TE, and of H for TM."""
        if self.roughness is not None:
            return self._rough_reflection(self.wavenumber(k), cosines[:, None], self.roughness)
        return self._smooth_reflection(self.wavenumber(k), cosines[:, None])

    def factors(self, k: float, cosines: Complex, heights: Real | float) -> Complex:
        """Return g[TE or TM, node, case] = ρ·exp(−2jkch), all that the ground contributes: (7)."""
        travel = np.exp(-2j * self.wavenumber(k) * cosines[:, None] * heights)
        return np.asarray(self.reflection(k, cosines) * travel)

    def _smooth_reflection(self, k: complex, c: Complex) -> Complex:
        admittance = None
        if self.wall:
            admittance = np.reshape(WALL_ADMITTANCE[self.wall], (2, 1, 1)) * np.ones(len(self))
        for index in reversed(range(len(self.thickness))):
            eps, mu = self.permittivity[index], self.permeability[index]
            kz = vertical_wavenumber(eps, mu, c)
            layer = wave_admittances(eps, mu, kz)
            if admittance is None:
                admittance = layer
            else:
                round_trip = np.exp(-2j * k * kz * self.thickness[index])
                admittance = admittance_above(layer, admittance, round_trip)
        assert admittance is not None  # there is a layer or a wall
        return np.asarray((c - admittance) / (c + admittance))  # (6)

    def _rough_reflection(self, k: complex, c: Complex, roughness: Real) -> Complex:
        media = self.media()
        eps, mu = media.permittivity, media.permeability
        kz_below = vertical_wavenumber(eps[-1], mu[-1], c)
        below = wave_admittances(eps[-1], mu[-1], kz_below)
        rho = None
        for index in reversed(range(len(roughness))):
            kz_above = vertical_wavenumber(eps[index], mu[index], c) if index else c
            above = wave_admittances(eps[index], mu[index], kz_above)
            fresnel = (above - below) / (above + below)
            logs = attenuations(k, kz_above, kz_below, roughness[index], media.thickness[index + 1])
            if rho is None:  # nothing returns from inside a half-space
                rho = fresnel * np.exp(logs.specular)
            else:
                rho = coherent_reflection(fresnel, rho, logs)
            kz_below, below = kz_above, above
        return np.asarray(rho)


def metal(damping: float = 0.0) -> Stack:
    """Return a bare metal plate, as one case."""
    no_layers = np.empty((0, 1))
    return Stack(no_layers.astype(complex), no_layers, no_layers, "pec", damping=damping)
