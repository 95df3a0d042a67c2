"""Bases of currents, split by mirror symmetry, and their projection on spherical waves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from overground_solver.antenna.quadrature import CENTROID, SIX_POINTS, Rule
from overground_solver.common import VACUUM_IMPEDANCE, Real
from overground_solver.waves.modes import Modes, Parity
from overground_solver.waves.spherical import wave_fields

_PAIRS_AT_ONCE = 10_000  # of a triangle and a wave, so that their fields stay in the cache


@dataclass(frozen=True, eq=False)
class Currents:
    """Basis functions as sums of *halves* (A7).

    Half 3t + i lives on triangle t, and carries a unit current out through the side that faces
    corner i. Only one triangle of each set of mirror images is held. A parity's function n is the
    current bases[parity][:, n] on those, plus its images with that parity's signs.
    """

    corners: Real  # [triangle, corner, xyz], m
    bases: dict[Parity, csr_array]  # [half, function]
    pointlike: bool = False  # point dipoles: triangles that are sampled only at their centroids

    @cached_property
    def images(self) -> Real:
        """[image, xyz]: the signs of the coordinates in each mirror image, the identity first."""
        any_parity = next(iter(self.bases))
        along_x, along_y = ((1, -1) if sign else (1,) for sign in any_parity)
        return np.array([(x, y, 1.0) for x in along_x for y in along_y])

    @cached_property
    def sizes(self) -> Real:
        """The longest side of each triangle."""
        if self.pointlike:
            return np.zeros(len(self.corners))
        sides = np.linalg.norm(self.corners - np.roll(self.corners, 1, axis=1), axis=2)
        return np.asarray(sides.max(axis=1))

    @cached_property
    def lowest(self) -> Real:
        """The least z of each triangle."""
        z = self.corners[..., 2]
        return np.asarray(z.mean(axis=1) if self.pointlike else z.min(axis=1))

    def rule(self, wanted: Rule) -> Rule:
        """Return the quadrature to use where a surface current would need `wanted`."""
        return CENTROID if self.pointlike else wanted

    def signs(self, parity: Parity) -> Real:
        """Return the sign with which each image enters a function of this parity."""
        mirrored = self.images[:, :2] < 0
        return np.asarray(np.where(mirrored, parity, 1).prod(axis=1))

    def spherical_projection(self, parity: Parity, modes: Modes, k: float) -> Real:
        """Return U = k√Z₀ ⟨u, ψ⟩ of (A15) as [mode, function], for waves of this parity."""
        rule = self.rule(SIX_POINTS)
        on_halves = np.empty((len(self.corners), 3, len(modes)))
        step = max(1, _PAIRS_AT_ONCE // len(modes))
        for start in range(0, len(self.corners), step):
            corners = self.corners[start : start + step]
            count = len(corners)
            points = rule.points @ corners  # [triangle, point, xyz]
            fields = wave_fields(modes, k * points.reshape(-1, 3)).reshape(len(modes), count, -1)
            # Each half (A7) times its points' shares of the area: [triangle, half, point, xyz].
            moments = (points[:, None] - corners[:, :, None]) * rule.weights[:, None] / 2
            by_triangle = fields.transpose(1, 2, 0)
            on_halves[start : start + step] = moments.reshape(count, 3, -1) @ by_triangle
        projection = self.bases[parity].T @ on_halves.reshape(-1, len(modes))
        # Wave and function have the same parity, so every image adds as much as the first.
        return np.asarray(len(self.images) * k * np.sqrt(VACUUM_IMPEDANCE) * projection.T)
