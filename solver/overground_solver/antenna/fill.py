"""The electric-field operator in free space."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.quadrature import SIX_POINTS
from overground_solver.antenna.singular import COINCIDENT
from overground_solver.common import Array
from overground_solver.lanes import LANES, add, kernel, load, phasor, scale, scratch
from overground_solver.waves.modes import Parity

_TESTS_AT_ONCE = 24

Interactions = Callable[[int, int, Array], Array]
"""(start, stop, image) -> [halves of triangles below stop, mirrored; halves of triangles start to stop].

Only the pairs with source ≤ test are filled in, and those with source = test are halved.
"""


def assemble(
    currents: Currents, interactions: Interactions, wanted: list[Parity]
) -> dict[Parity, Array]:
    """The matrix of a reciprocal operator that commutes with the mirrors, in each wanted basis."""
    matrices = {
        parity: np.zeros((currents.bases[parity].shape[1],) * 2, complex) for parity in wanted
    }
    signs = np.array([currents.signs(parity) * len(currents.images) for parity in wanted])
    for start in range(0, len(currents.corners), _TESTS_AT_ONCE):
        stop = min(start + _TESTS_AT_ONCE, len(currents.corners))
        blocks = [interactions(start, stop, image).view(float) for image in currents.images]
        for parity, halves in zip(
            wanted, np.tensordot(signs, blocks, 1) if len(blocks) > 1 else blocks, strict=True
        ):
            basis = currents.bases[parity]
            tests = basis[3 * start : 3 * stop]
            touched, reached = (
                np.unique(tests.indices),
                basis.indices[: basis.indptr[3 * stop]].max(initial=0) + 1,
            )
            sources = (basis[: 3 * stop, :reached].T @ halves).view(complex)
            matrices[parity][touched, :reached] += tests[:, touched].T @ sources.T
    for matrix in matrices.values():
        _add_transpose(matrix)
    return matrices


def _add_transpose(matrix: Array) -> None:
    """In place, and in tiles that fit the cache."""
    tiles = [slice(start, start + 128) for start in range(0, len(matrix), 128)]
    for rows, columns in combinations_with_replacement(tiles, 2):
        total = matrix[rows, columns] + matrix[columns, rows].T
        matrix[rows, columns], matrix[columns, rows] = total, total.T


@kernel
def _moments(
    arms: Array, centre: Array, sources: Array, weights: Array, k: float, tiny: float, sums: Array
) -> None:
    """Means of G, G·r, G·r′ and G·(r·r′) between one triangle and LANES others; r runs from a centroid."""
    sums[:] = 0
    for p in range(len(weights)):
        ax, ay, az = arms[p, 0], arms[p, 1], arms[p, 2]
        px, py, pz = centre[0] + ax, centre[1] + ay, centre[2] + az
        for q in range(len(weights)):
            source, weight = sources[q], weights[p] * weights[q]
            for lane in range(LANES):
                x, y, z = (
                    px - source[lane],
                    py - source[LANES + lane],
                    pz - source[2 * LANES + lane],
                )
                bx, by, bz = (
                    source[3 * LANES + lane],
                    source[4 * LANES + lane],
                    source[5 * LANES + lane],
                )
                distance = max(math.sqrt(x * x + y * y + z * z), tiny)
                wave = scale(weight / distance, phasor(-k * distance))
                green = complex(wave.real if distance > tiny else 0.0, wave.imag)
                add(sums, 0, lane, green)
                add(sums, 1, lane, scale(ax, green))
                add(sums, 2, lane, scale(ay, green))
                add(sums, 3, lane, scale(az, green))
                add(sums, 4, lane, scale(bx, green))
                add(sums, 5, lane, scale(by, green))
                add(sums, 6, lane, scale(bz, green))
                add(sums, 7, lane, scale(ax * bx + ay * by + az * bz, green))


@kernel
def _to_halves(sums: Array, test: Array, sources: Array, k: float, out: Array) -> None:
    """⟨f_i·f_j G⟩ − ⟨∇·f_i ∇·f_j G⟩/k² from the moments; corners are given from their centroids."""
    for lane in range(len(sources)):
        for j in range(3):
            for i in range(3):
                total = load(sums, 7, lane)
                for axis in range(3):
                    a, b = test[i, axis], sources[lane, j, axis]
                    total += scale(a * b, load(sums, 0, lane)) - scale(
                        b, load(sums, 1 + axis, lane)
                    )
                    total -= scale(a, load(sums, 4 + axis, lane))
                out[3 * lane + j, i] = scale(0.25, total) - scale(1 / (k * k), load(sums, 0, lane))


@kernel
def _block(corners: Array, centres: Array, arms: Array, weights: Array, others: Array, lanes: Array, start: int,
           k: float, tiny: float, sums: Array, out: Array) -> None:  # fmt: skip
    for row in range(out.shape[1] // 3):
        test = start + row
        for first in range(0, test + 1, LANES):
            last = min(first + LANES, test + 1)
            _moments(arms[test], centres[test], lanes[first // LANES], weights, k, tiny, sums)
            _to_halves(
                sums,
                corners[test],
                others[first:last],
                k,
                out[3 * first : 3 * last, 3 * row : 3 * row + 3],
            )
        for j in range(3):
            for i in range(3):
                out[3 * test + j, 3 * row + i] *= 0.5


def sampled_operator(currents: Currents, k: float, wanted: list[Parity]) -> dict[Parity, Array]:
    """Z·4π/(jkZ₀) by quadrature alone; `static_corrections` holds what it lacks."""
    centres = currents.corners.mean(axis=1)
    corners = currents.corners - centres[:, None]
    arms = SIX_POINTS.points @ corners
    padded = np.arange(-(-len(corners) // LANES) * LANES) % len(corners)
    points = np.concatenate([centres[:, None] + arms, arms], axis=2)[padded]
    points = points.reshape(-1, LANES, arms.shape[1], 6).transpose(0, 2, 3, 1)
    sums, tiny = scratch("moments", quantities=8), COINCIDENT * currents.sizes.max()

    def interactions(start: int, stop: int, image: Array) -> Array:
        lanes = np.ascontiguousarray(points * np.tile(image, 2)[:, None]).reshape(
            *points.shape[:2], -1
        )
        out = np.zeros((3 * stop, 3 * (stop - start)), complex)
        _block(
            corners,
            centres,
            arms,
            SIX_POINTS.weights,
            corners * image,
            lanes,
            start,
            k,
            tiny,
            sums,
            out,
        )
        return out

    return assemble(currents, interactions, wanted)
