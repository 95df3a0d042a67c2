"""The method of moments with the ground inside its Green's function, solved again for each ground."""

import math

import numpy as np

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.fill import assemble
from overground_solver.antenna.quadrature import SIX_POINTS, gauss_rule
from overground_solver.antenna.radiator import Radiator
from overground_solver.common import VACUUM_IMPEDANCE, Array, wavenumber
from overground_solver.coupling.evaluator import CaseByCase
from overground_solver.coupling.plane_waves import Projector
from overground_solver.ground.path import Path
from overground_solver.ground.sommerfeld import contour, potentials
from overground_solver.ground.stack import Stack, damping_over
from overground_solver.lanes import inline, kernel, scale
from overground_solver.waves.modes import Parity

# Each rule serves while a triangle's size is below this many distances to the other's image.
_RULES = (
    (0.3, SIX_POINTS),
    (0.8, gauss_rule(4)),
    (1.6, gauss_rule(6)),
    (3.0, gauss_rule(9)),
    (math.inf, gauss_rule(14)),
)


@inline
def _stencil(x: float, axis: Array) -> tuple[int, tuple[float, float, float, float]]:
    position = (math.sqrt(x + axis[0]) - axis[1]) / axis[2]
    index = int(position)
    t = position - index
    return index - 1, (
        -t * (t - 1) * (t - 2) / 6,
        (t * t - 1) * (t - 2) / 2,
        -t * (t + 1) * (t - 2) / 2,
        t * (t * t - 1) / 6,
    )


@inline
def _look_up(
    table: Array, axes: Array, lateral: float, vertical: float
) -> tuple[complex, complex, complex, complex]:
    row, across = _stencil(lateral, axes[0])
    column, up = _stencil(vertical, axes[1])
    a = b = c = d = 0j
    for i in range(4):
        for j in range(4):
            weight, m, n = across[i] * up[j], np.uintp(row + i), np.uintp(column + j)
            a, b = a + scale(weight, table[m, n, 0]), b + scale(weight, table[m, n, 1])
            c, d = c + scale(weight, table[m, n, 2]), d + scale(weight, table[m, n, 3])
    return a, b, c, d


@kernel
def _pair(
    test: Array, source: Array, rule: Array, table: Array, axes: Array, work: Array, out: Array
) -> None:
    """Add the 3 × 3 block [source half, test half]. z is the height above the ground; rule rows end in a weight."""
    for q in range(len(rule)):
        for axis in range(3):
            work[0, q, axis] = (
                rule[q, 0] * test[0, axis] + rule[q, 1] * test[1, axis] + rule[q, 2] * test[2, axis]
            )
            work[1, q, axis] = (
                rule[q, 0] * source[0, axis]
                + rule[q, 1] * source[1, axis]
                + rule[q, 2] * source[2, axis]
            )
    for p in range(len(rule)):
        x, y, z = work[0, p, 0], work[0, p, 1], work[0, p, 2]
        flat = flat_x = flat_y = upright = upright_z = charge = mixed = mixed_z = 0j
        for q in range(len(rule)):
            u, v, w, weight = work[1, q, 0], work[1, q, 1], work[1, q, 2], rule[q, 3]
            a, b, c, d = _look_up(table, axes, math.sqrt((x - u) ** 2 + (y - v) ** 2), z + w)
            flat, flat_x, flat_y = (
                flat + scale(weight, a),
                flat_x + scale(weight * u, a),
                flat_y + scale(weight * v, a),
            )
            upright, upright_z = upright + scale(weight, b), upright_z + scale(weight * w, b)
            charge, mixed, mixed_z = (
                charge + scale(weight, c),
                mixed + scale(weight, d),
                mixed_z + scale(weight * w, d),
            )
        for j in range(3):
            along_x, along_y = (
                (flat_x - source[j, 0] * flat) / 4,
                (flat_y - source[j, 1] * flat) / 4,
            )
            along_z = (upright_z - source[j, 2] * upright) / 4 + mixed / 2
            scalar = charge + (mixed_z - source[j, 2] * mixed) / 2
            for i in range(3):
                vector = (
                    scale(x - test[i, 0], along_x)
                    + scale(y - test[i, 1], along_y)
                    + scale(z - test[i, 2], along_z)
                )
                out[j, i] += scale(rule[p, 3], vector + scalar)


@kernel
def _block(tests: Array, sources: Array, start: int, levels: Array, rules: Array, bounds: Array, table: Array,
           axes: Array, work: Array, out: Array) -> None:  # fmt: skip
    for row in range(len(tests)):
        for source in range(start + row + 1):
            rule = rules[bounds[levels[source, row]] : bounds[levels[source, row] + 1]]
            block = out[3 * source : 3 * source + 3, 3 * row : 3 * row + 3]
            _pair(tests[row], sources[source], rule, table, axes, work, block)
        for j in range(3):
            for i in range(3):
                out[3 * (start + row) + j, 3 * row + i] *= 0.5


def reflected_impedance(
    currents: Currents, k: float, width: float, stack: Stack, height: float, wanted: list[Parity]
) -> dict[Parity, Array]:
    corners = currents.corners + np.array([0, 0, height])
    lowest, centres, sizes = currents.lowest + height, corners.mean(axis=1), currents.sizes
    green = potentials(k, stack, height, width, 2 * lowest.min(), 2 * corners[..., 2].max())
    axes = np.array(
        [[axis.shift, axis.origin, axis.step] for axis in (green.lateral, green.vertical)]
    )
    table = green.values * (1j * k * VACUUM_IMPEDANCE / (4 * np.pi))
    rules = np.vstack([np.column_stack(rule) for _, rule in _RULES])
    bounds = np.cumsum([0] + [len(rule.weights) for _, rule in _RULES])
    work = np.empty((2, len(rules), 3))

    def interactions(start: int, stop: int, image: Array) -> Array:
        apart = np.linalg.norm(
            (centres[:stop] * image)[:, None, :2] - centres[start:stop, :2], axis=2
        )
        apart = np.maximum(apart - (sizes[:stop, None] + sizes[start:stop]) / 2, 0)
        distance = np.hypot(apart, lowest[:stop, None] + lowest[start:stop])
        levels = np.searchsorted(
            [limit for limit, _ in _RULES],
            np.maximum(sizes[:stop, None], sizes[start:stop]) / distance,
        )
        out = np.zeros((3 * stop, 3 * (stop - start)), complex)
        _block(
            corners[start:stop],
            corners[:stop] * image,
            start,
            levels,
            rules,
            bounds,
            table,
            axes,
            work,
            out,
        )
        return out

    return assemble(currents, interactions, wanted)


class FullWave(CaseByCase):
    def __init__(self, antenna: Radiator, frequency: float, ports: list[str]) -> None:
        self.antenna, self.k = antenna, wavenumber(frequency)
        self.network = antenna.network(self.k, ports)
        self.s_free = self.network.reflection({})
        self.error_estimates = {"reduction": 0.0, "truncation": 0.0}

    def solve(self, stack: Stack, height: float) -> Array:
        antenna, wanted = self.antenna, list(self.network.drive)
        if not antenna.currents.pointlike:
            return self.network.reflection(
                reflected_impedance(antenna.currents, self.k, antenna.width, stack, height, wanted)
            )
        # A point has no divergence to sample, so its Sommerfeld integral is summed wave by wave.
        clearance = height - antenna.depth
        radial, weights = contour(
            self.k, antenna.width, 1.5 * clearance, 2 * (height + antenna.radius)
        )
        cosines = np.sqrt(1 - (radial / self.k) ** 2)
        path = Path(cosines, weights * radial / (self.k**2 * cosines))
        operators = Projector(antenna.currents, self.k, antenna.width, clearance, 1e-12).operators(
            path, wanted
        )
        g = stack.factors(self.k, cosines, clearance).ravel()
        g *= np.tile(damping_over(antenna.depth, cosines, stack.damping), 2)
        return self.network.reflection(
            {parity: operator.matrix(g) for parity, operator in operators.items()}
        )
