"""The static part of the operator between nearby triangles, which quadrature alone gets wrong.

It does not depend on frequency, so it is computed once for a mesh.
"""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.quadrature import SIX_POINTS, Rule, edge_rule, symmetric_rule
from overground_solver.common import Array
from overground_solver.lanes import inline, kernel
from overground_solver.waves.modes import Parity

COINCIDENT = (
    1e-7  # of a triangle's size: points this close are one, and 1/R between them is left out
)

Vector = tuple[float, float, float]


@inline
def _between(start: Array, end: Array) -> Vector:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _unit(a: Vector) -> Vector:
    size = math.sqrt(_dot(a, a))
    return a[0] / size, a[1] / size, a[2] / size


def exact_potentials(points: Array, corners: Array) -> Array:
    """Means of 1/R and of (r′ − r)/R over triangle i, seen from points[i]: [i, point, 4] (Wilton et al. 1984)."""
    result = np.zeros((*points.shape[:2], 4))
    _add_potentials(points, corners, result)
    return result


@kernel
def _add_potentials(points: Array, corners: Array, result: Array) -> None:
    for i in range(points.shape[0]):
        normal = _cross(
            _between(corners[i, 0], corners[i, 1]), _between(corners[i, 0], corners[i, 2])
        )
        area = math.sqrt(_dot(normal, normal)) / 2
        normal = _unit(normal)
        for side in range(3):
            start, end = corners[i, side], corners[i, (side + 1) % 3]
            along = _unit(_between(start, end))
            outward = _cross(along, normal)
            for p in range(points.shape[1]):
                to_start, to_end = _between(points[i, p], start), _between(points[i, p], end)
                below, aside = _dot(to_start, normal), _dot(to_start, outward)
                s0, s1 = _dot(to_start, along), _dot(to_end, along)
                r0, r1 = math.sqrt(_dot(to_start, to_start)), math.sqrt(_dot(to_end, to_end))
                square = aside * aside + below * below + 1e-24 * area
                # R + s cancels behind an end of the side; there it equals square/(R − s).
                log = math.log(
                    (r1 + s1 if s1 > 0 else square / (r1 - s1))
                    / (r0 + s0 if s0 > 0 else square / (r0 - s0))
                )
                scalar = aside * log
                if below * below > 1e-24 * area:
                    scalar -= abs(below) * math.atan(aside * s1 / (square + abs(below) * r1))
                    scalar += abs(below) * math.atan(aside * s0 / (square + abs(below) * r0))
                in_plane = (square * log + s1 * r1 - s0 * r0) / 2
                result[i, p, 0] += scalar / area
                for axis in range(3):
                    result[i, p, axis + 1] += (
                        in_plane * outward[axis] + scalar * below * normal[axis]
                    ) / area


def _sampled_potentials(points: Array, corners: Array, coincident: float) -> Array:
    """The same means as the fill's quadrature finds them."""
    offsets = (SIX_POINTS.points @ corners)[:, None] - points[:, :, None]
    distance = np.linalg.norm(offsets, axis=3)
    weighted = SIX_POINTS.weights / np.where(distance > coincident, distance, np.inf)
    return np.concatenate(
        [weighted.sum(axis=2)[..., None], (weighted[:, :, None] @ offsets)[:, :, 0]], axis=2
    )


def _tested(rule: Rule, tests: Array, sources: Array, potentials: Array) -> Array:
    """[pair, i, j, kind]: the means of (r − corner i)·(r′ − corner j)/4R, and of 1/R."""
    tests, sources = tests - tests[:, :1], sources - tests[:, :1]
    # Both factors are linear in the barycentric coordinates of r, so a few weighted sums hold all nine means.
    linear = (rule.points.T * rule.weights) @ potentials
    pairs = (rule.points[:, :, None] * rule.points[:, None]).reshape(-1, 9) * rule.weights[:, None]
    quadratic = (potentials[..., 0] @ pairs).reshape(-1, 3, 3)
    fields = (linear[..., 1:] + quadratic @ tests)[:, None] - linear[:, None, :, :1] * sources[
        :, :, None
    ]
    arms = (tests[:, None] - tests[:, :, None]) / 4
    vector = arms.reshape(-1, 3, 9) @ fields.reshape(-1, 3, 9).swapaxes(1, 2)
    scalar = np.broadcast_to(linear[..., 0].sum(axis=1)[:, None, None], vector.shape)
    return np.stack([vector, scalar], axis=-1)


def _corrections(tests: Array, sources: Array, coincident: float) -> Array:
    """Exact less sampled, for each pair of triangles."""
    gaps = np.linalg.norm(tests[:, :, None] - sources[:, None], axis=3).min(axis=(1, 2))
    close = gaps < 0.301 * np.linalg.norm(tests - np.roll(tests, 1, axis=1), axis=2).max(axis=1)
    sampled = _sampled_potentials(SIX_POINTS.points @ tests, sources, coincident)
    blocks = -_tested(SIX_POINTS, tests, sources, sampled)
    for chosen, rule in ((close, edge_rule(6)), (~close, symmetric_rule(4))):
        if chosen.any():
            exact = exact_potentials(rule.points @ tests[chosen], sources[chosen])
            blocks[chosen] += _tested(rule, tests[chosen], sources[chosen], exact)
    return blocks


def static_corrections(currents: Currents) -> dict[Parity, tuple[csr_array, csr_array]]:
    """What the sampled vector and scalar potentials lack, in each basis."""
    corners, centres = currents.corners, currents.corners.mean(axis=1)
    # The limits are not round numbers, which the distances in a regular mesh would tie with.
    reach = 1.601 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    coincident = COINCIDENT * currents.sizes.max()
    by_image = []
    for image in currents.images:
        near = KDTree(centres).sparse_distance_matrix(
            KDTree(centres * image), 2 * reach.max(), output_type="ndarray"
        )
        near = near[near["v"] < reach[near["i"]] + reach[near["j"]]]
        blocks = np.zeros((len(near), 3, 3, 2))
        for start in range(0, len(near), 1000):
            part = near[start : start + 1000]
            blocks[start : start + 1000] = _corrections(
                corners[part["i"]], corners[part["j"]] * image, coincident
            )
        local = np.indices((3, 3))
        rows, columns = (
            (3 * near[key][:, None, None] + local[axis]).ravel() for axis, key in enumerate("ij")
        )
        shape = (3 * len(corners),) * 2
        by_image.append(
            [
                csr_array((blocks[..., kind].ravel(), (rows, columns)), shape=shape)
                for kind in (0, 1)
            ]
        )

    def in_basis(parity: Parity, kind: int) -> csr_array:
        halves = sum(
            sign * pair[kind] for sign, pair in zip(currents.signs(parity), by_image, strict=True)
        )
        matrix = currents.bases[parity].T @ halves @ currents.bases[parity]
        return csr_array((matrix + matrix.T) * (len(by_image) / 2))

    return {parity: (in_basis(parity, 0), in_basis(parity, 1)) for parity in currents.bases}
