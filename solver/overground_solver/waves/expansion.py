"""A far field, sampled over the whole sphere, as a sum of outgoing spherical waves (A20)."""

import math
from dataclasses import dataclass

import numpy as np

from overground_solver.common import Complex, Real
from overground_solver.waves.modes import MAX_DEGREE, degree_of, modes_up_to
from overground_solver.waves.spherical import far_fields


@dataclass(frozen=True, eq=False)
class SampledSphere:
    theta: Real  # radians, ascending, from one pole or near it to the other
    phi: Real  # radians, evenly spaced round the whole circle
    field: Complex  # [θ or φ part, theta, phi]

    @property
    def ring_areas(self) -> Real:
        """[theta]: the fraction of the sphere that each ring of samples stands for."""
        between = (self.theta[1:] + self.theta[:-1]) / 2
        return np.asarray(-np.diff(np.cos(np.concatenate([[0], between, [np.pi]]))) / 2)

    @property
    def resolved_degree(self) -> int:
        """The highest degree that the steps in θ can tell from the lower ones."""
        steps = np.diff(self.theta, prepend=0, append=np.pi)
        return min(math.floor(np.pi / steps.max() + 1e-3), len(self.theta) - 1) - 1

    @property
    def resolved_order(self) -> int:
        """The highest order that the steps in φ can tell from the lower ones."""
        return (len(self.phi) - 1) // 2

    def mean_square(self, field: Complex) -> float:
        """Return the mean over the sphere of |field|², for a field on this grid."""
        return float((abs(field) ** 2).sum(axis=0).mean(axis=1) @ self.ring_areas)


@dataclass(frozen=True, eq=False)
class Expansion:
    """The powers are fractions of the sampled field's."""

    waves: Complex  # [wave]: the coefficients of `far_fields`, for whole degrees
    unexplained: float  # the power of what is left over at the samples

    @property
    def l_max(self) -> int:
        return degree_of(len(self.waves))

    @property
    def wave_powers(self) -> Real:
        powers = abs(self.waves) ** 2
        return np.asarray(powers / (powers.sum() or 1) * (1 - self.unexplained))

    def power_above(self, degree: int) -> float:
        """Return the power of the waves above a degree. They are orthogonal, so powers add."""
        return float(self.wave_powers[modes_up_to(self.l_max).degree > degree].sum())

    def power_of_order(self, order: int) -> float:
        return float(self.wave_powers[modes_up_to(self.l_max).order == order].sum())

    def truncated(self, degree: int) -> "Expansion":
        kept = self.waves[: len(modes_up_to(degree))]
        return Expansion(kept, self.unexplained + self.power_above(degree))


def expand(sphere: SampledSphere) -> Expansion:
    """Return the waves that fit the samples best, up to the degree and order that they resolve.

    A Fourier sum over φ separates the orders exactly. Each order is then fitted along θ by least
    squares, which needs only half the samples that a quadrature would.
    """
    modes = modes_up_to(min(sphere.resolved_degree, MAX_DEGREE))
    waves = np.zeros(len(modes), complex)
    fitted = np.zeros_like(sphere.field)
    root_areas = np.sqrt(sphere.ring_areas)
    for order in range(min(sphere.resolved_order, modes.l_max) + 1):
        # A field of this order is a·cos mφ + b·sin mφ: a at φ = 0, and b a quarter period on.
        meridians = np.array([0, np.pi / 2 / order]) if order else np.zeros(1)
        harmonics = np.cos(order * (sphere.phi - meridians[:, None]))  # [meridian, phi]
        sampled = sphere.field @ harmonics.T / (harmonics**2).sum(axis=1)  # [part, theta, meridian]

        members = np.flatnonzero(modes.order == order)
        theta, phi = np.meshgrid(sphere.theta, meridians, indexing="ij")
        basis = far_fields(modes[members], theta.ravel(), phi.ravel())
        basis = basis.swapaxes(1, 2).reshape(*sampled.shape, len(members))
        weighted_basis = (basis * root_areas[:, None, None]).reshape(-1, len(members))
        weighted_samples = (sampled * root_areas[:, None]).ravel()
        waves[members] = np.linalg.lstsq(weighted_basis, weighted_samples, rcond=None)[0]
        fitted += basis @ waves[members] @ harmonics
    left_over = sphere.mean_square(sphere.field - fitted)
    return Expansion(waves, left_over / sphere.mean_square(sphere.field))
