"""Quadrature on triangles."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

from overground_solver.common import Real


class Rule(NamedTuple):
    points: Real  # [point, corner], barycentric: `points @ corners` are places in a triangle
    weights: Real  # [point], summing to one


def _three_points(coordinate: float) -> Real:
    """Return the three points that have two barycentric coordinates of this value."""
    return np.asarray(coordinate + (1 - 3 * coordinate) * np.eye(3))


CENTROID = Rule(np.full((1, 3), 1 / 3), np.ones(1))
SIX_POINTS = Rule(  # exact to degree 4 (Strang and Fix)
    np.vstack([_three_points(0.445948490915965), _three_points(0.091576213509771)]),
    np.repeat([0.223381589678011, 0.109951743655322], 3),
)


def _product(radial: Real, radial_weights: Real, along: Real, along_weights: Real) -> Rule:
    """Return the product of two rules on [0, 1]: away from corner 0, and along the far side."""
    r, t = (grid.ravel() for grid in np.meshgrid(radial, along, indexing="ij"))
    weights = np.outer(radial_weights, along_weights).ravel()
    return Rule(np.stack([1 - r, r * (1 - t), r * t], axis=1), weights / weights.sum())


@cache
def gauss_rule(order: int) -> Rule:
    """Return order² points that are exact to degree 2·order − 1."""
    radial, radial_weights = roots_jacobi(order, 0, 1)  # the area grows with the radius
    along, along_weights = roots_legendre(order)
    return _product((radial + 1) / 2, radial_weights, (along + 1) / 2, along_weights)


@cache
def symmetric_rule(order: int) -> Rule:
    """Return Gauss's rule from each corner in turn, so that the corners' order does not matter."""
    points, weights = gauss_rule(order)
    turned = [np.roll(points, turn, axis=1) for turn in range(3)]
    return Rule(np.vstack(turned), np.tile(weights, 3) / 3)


@cache
def edge_rule(order: int) -> Rule:
    """Return 3·order² points crowded at the sides and corners.

    A neighbour's potential is not smooth there. The triangle is cut into thirds at its centroid.
    """
    nodes, weights = roots_legendre(order)
    t = (nodes + 1) / 2
    radial = 1 - t**2  # crowds at the side
    along = t * t * (3 - 2 * t)  # crowds at both of its ends
    third = _product(radial, weights * t * radial, along, weights * t * (1 - t))
    centroid, corners = np.full(3, 1 / 3), np.eye(3)
    points = [third.points @ [centroid, corners[side - 1], corners[side]] for side in range(3)]
    return Rule(np.vstack(points), np.tile(third.weights, 3) / 3)
