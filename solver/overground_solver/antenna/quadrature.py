"""Quadrature on triangles. Points are barycentric, and weights sum to one."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

from overground_solver.common import Array


class Rule(NamedTuple):
    points: Array
    weights: Array


def _orbit(share: float) -> Array:
    return np.asarray(share + (1 - 3 * share) * np.eye(3))


CENTROID = Rule(np.full((1, 3), 1 / 3), np.ones(1))
SIX_POINTS = Rule(  # exact to degree 4 (Strang and Fix)
    np.vstack([_orbit(0.445948490915965), _orbit(0.091576213509771)]),
    np.repeat([0.223381589678011, 0.109951743655322], 3),
)


def _product(radial: Array, radial_weights: Array, along: Array, along_weights: Array) -> Rule:
    r, t = (grid.ravel() for grid in np.meshgrid(radial, along, indexing="ij"))
    weights = np.outer(radial_weights, along_weights).ravel()
    return Rule(np.stack([1 - r, r * (1 - t), r * t], axis=1), weights / weights.sum())


@cache
def gauss_rule(order: int) -> Rule:
    """order² points, exact to degree 2·order − 1."""
    radial, radial_weights = roots_jacobi(order, 0, 1)
    along, along_weights = roots_legendre(order)
    return _product((radial + 1) / 2, radial_weights, (along + 1) / 2, along_weights)


@cache
def symmetric_rule(order: int) -> Rule:
    """Gauss's rule from each corner in turn, so that the result does not depend on the corners' order."""
    points, weights = gauss_rule(order)
    return Rule(
        np.vstack([np.roll(points, turn, axis=1) for turn in range(3)]), np.tile(weights, 3) / 3
    )


@cache
def edge_rule(order: int) -> Rule:
    """3·order² points crowded at the edges and corners, where a neighbour's potential is not smooth."""
    nodes, weights = roots_legendre(order)
    t = (nodes + 1) / 2
    radial = 1 - t**2
    third = _product(radial, weights * t * radial, t * t * (3 - 2 * t), weights * t * (1 - t))
    corners = np.eye(3)
    points = [
        third.points @ [np.full(3, 1 / 3), corners[side - 1], corners[side]] for side in range(3)
    ]
    return Rule(np.vstack(points), np.tile(third.weights, 3) / 3)
