"""The reflected Green's function in space, as four tabulated potentials.

With ζ the sum of the two points' heights above the ground, and both integrals over the metal,

    Z·4π/(jkZ₀) = ⟨g₀ J_t·J′_t + g₁ J_z J′_z + g₂ (∇·J)(∇·J′) + g₃ (J_z ∇·J′ + J′_z ∇·J)⟩,

where each g is a Sommerfeld integral ∫ (...) J₀(k_ρ ρ) exp(−j k_z ζ) k_ρ/(j k_z) dk_ρ. The contour runs just
above the real k_ρ axis. It shares nothing with the path of the fast routes, so each checks the other.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import jv

from overground_solver.common import Array
from overground_solver.ground.stack import Stack


def contour(k: float, width: float, nearest: float, furthest: float) -> tuple[Array, Array]:
    """k_ρ and its weights, for lateral distances up to width and for ζ between nearest and furthest."""
    lift = min(k / 3, 2 / max(width, 1e-300))
    corner = (1 + 1j) * lift
    points = [0, *(corner * 0.5 ** np.arange(8, -1, -1))]  # deep interfaces echo only near k_ρ = 0
    while points[-1].real < np.hypot(k, 22 / nearest):
        x = points[-1].real
        # Lifted waves decay with ζ; where one survives to the furthest ζ, it also oscillates.
        step = (
            min(1.5 * lift, 6 / furthest)
            if x < k + lift and x * lift * furthest < 25 * k
            else 1.5 * lift
        )
        points.append(points[-1] + (step if x < 20 * k or width else x / 4))
    nodes, weights = leggauss(10)
    half = np.diff(points)[:, None] / 2
    return (np.array(points)[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@dataclass(frozen=True)
class Axis:
    """Table positions evenly spaced in √(x + shift), so that they crowd where the image is close."""

    shift: float
    origin: float
    step: float
    count: int

    @classmethod
    def covering(cls, low: float, high: float, nearest: float, wavelength: float) -> "Axis":
        shift = nearest - low
        first, last = np.sqrt(nearest), np.sqrt(high + shift)
        step = min(nearest / 24 / first, wavelength / 60 / last) / 2
        return cls(shift, first - 2 * step, step, int((last - first) / step) + 7)

    @property
    def positions(self) -> Array:
        return np.asarray((self.origin + self.step * np.arange(self.count)) ** 2 - self.shift)


@dataclass(frozen=True, eq=False)
class Potentials:
    lateral: Axis
    vertical: Axis
    values: Array  # [ρ, ζ, potential]


def potentials(k: float, stack: Stack, width: float, nearest: float, furthest: float) -> Potentials:
    """The tables for one ground."""
    lateral = Axis.covering(0, width, nearest, 2 * np.pi / k)
    vertical = Axis.covering(nearest, furthest, nearest, 2 * np.pi / k)
    radial, weights = contour(k, width, nearest, furthest)
    sine_squared = (radial / k) ** 2
    c = np.sqrt(1 - sine_squared)
    te, tm = stack.reflection(k, c)[..., 0]
    spectra = np.stack(
        [
            te,
            (c**2 * te + tm) / sine_squared,
            -(te + c**2 * tm) / radial**2,
            1j * c * (te + tm) / (k * sine_squared),
        ],
        axis=1,
    )
    spectra *= (weights * radial / (1j * k * c))[:, None]
    columns = np.exp(-1j * k * np.outer(c, vertical.positions))[:, :, None] * spectra[:, None]
    values = jv(0, np.outer(abs(lateral.positions), radial)) @ columns.reshape(len(c), -1)
    return Potentials(lateral, vertical, values.reshape(lateral.count, vertical.count, 4))
