"""Bases of currents, split by mirror symmetry, and their projection on spherical waves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from overground_solver.antenna.quadrature import CENTROID, SIX_POINTS, Rule
from overground_solver.common import VACUUM_IMPEDANCE, Array
from overground_solver.waves.modes import Modes, Parity
from overground_solver.waves.spherical import wave_fields


@dataclass(frozen=True, eq=False)
class Currents:
    """Each half carries (r − corner)/(2·area), a unit current out through its side.

    Only one triangle of each set of mirror images is held. Basis function n of a parity is the current
    bases[parity][:, n] on those, plus its images with that parity's signs. A point dipole is a triangle
    that is only ever sampled at its centroid.
    """

    corners: Array
    bases: dict[Parity, csr_array]
    pointlike: bool = False

    @cached_property
    def images(self) -> Array:
        """The signs of x, y and z in each image, the identity first."""
        along_x, along_y = ((1, -1) if sign else (1,) for sign in next(iter(self.bases)))
        return np.array([(x, y, 1.0) for x in along_x for y in along_y])

    @cached_property
    def sizes(self) -> Array:
        """The longest side of each triangle."""
        sides = np.linalg.norm(self.corners - np.roll(self.corners, 1, axis=1), axis=2)
        return np.asarray(sides.max(axis=1) * (not self.pointlike))

    @cached_property
    def lowest(self) -> Array:
        """The least z of each triangle."""
        z = self.corners[..., 2]
        return np.asarray(z.mean(axis=1) if self.pointlike else z.min(axis=1))

    def rule(self, wanted: Rule) -> Rule:
        return CENTROID if self.pointlike else wanted

    def signs(self, parity: Parity) -> Array:
        return np.asarray(np.where(self.images[:, :2] < 0, parity, 1).prod(axis=1))

    def spherical_projection(self, parity: Parity, modes: Modes, k: float) -> Array:
        """U = k√Z₀ ⟨u, ψ⟩ for waves of this parity, indexed [mode, basis function]."""
        rule = self.rule(SIX_POINTS)
        halves = np.empty((len(self.corners), 3, len(modes)))
        step = max(1, 10_000 // len(modes))
        for start in range(0, len(self.corners), step):
            corners = self.corners[start : start + step]
            points = rule.points @ corners
            fields = wave_fields(modes, k * points.reshape(-1, 3)).reshape(
                len(modes), len(corners), -1
            )
            moments = (points[:, None] - corners[:, :, None]) * rule.weights[:, None] / 2
            halves[start : start + step] = moments.reshape(len(corners), 3, -1) @ fields.transpose(
                1, 2, 0
            )
        projection = self.bases[parity].T @ halves.reshape(-1, len(modes))
        return np.asarray(len(self.images) * k * np.sqrt(VACUUM_IMPEDANCE) * projection.T)
