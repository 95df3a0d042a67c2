"""W in a basis of currents, by projecting them straight onto plane waves. It holds for any clearance.

The four directions (±k_x, ±k_y) are combined into standing waves that are even or odd in x and y. A basis
of one parity then meets only the standing waves of that parity.
"""

import math
from dataclasses import dataclass

import numpy as np

from overground_solver.antenna.currents import Currents
from overground_solver.antenna.quadrature import gauss_rule
from overground_solver.common import VACUUM_IMPEDANCE, Array
from overground_solver.ground.operator import GroundOperator, Term
from overground_solver.ground.path import PANEL, Path
from overground_solver.lanes import (
    LANES,
    ROW,
    add,
    exp,
    kernel,
    load,
    reciprocal,
    scale,
    scratch,
    store,
)
from overground_solver.waves.modes import Parity, parities

_STANDING = parities((True, True))
_X, _Y, _TE_X, _TE_Y, _TM_X, _TM_Y, _TM_Z, _Z = range(8)


@kernel
def _moments(
    points: Array, weights: Array, centre: Array, waves: Array, work: Array, sums: Array
) -> None:
    """sums[wave] becomes the means of each standing wave times 1, x, y and z over one triangle."""
    sums[:] = 0
    for p in range(len(weights)):
        x, y, z, weight = points[p, 0], points[p, 1], points[p, 2], weights[p]
        for lane in range(LANES):
            store(work, 0, lane, exp(scale(x, load(waves, _X, lane))))
        for lane in range(LANES):
            store(work, 1, lane, exp(scale(y, load(waves, _Y, lane))))
        if p == 0 or z != points[p - 1, 2]:
            for lane in range(LANES):
                store(work, 4, lane, exp(scale(z, load(waves, _Z, lane))))
        for lane in range(LANES):
            along_x, along_y, fall = (
                load(work, 0, lane),
                load(work, 1, lane),
                scale(weight / 4, load(work, 4, lane)),
            )
            even_x, odd_x = (
                (along_x + reciprocal(along_x)) * fall,
                (along_x - reciprocal(along_x)) * fall,
            )
            even_y, odd_y = along_y + reciprocal(along_y), along_y - reciprocal(along_y)
            store(work, 0, lane, even_x * even_y)
            store(work, 1, lane, even_x * odd_y)
            store(work, 2, lane, odd_x * even_y)
            store(work, 3, lane, odd_x * odd_y)
        x, y, z = x - centre[0], y - centre[1], z - centre[2]
        for wave in range(4):
            out, values = sums[wave], work[wave * ROW :]
            for lane in range(LANES):
                value = load(values, 0, lane)
                add(out, 0, lane, value)
                add(out, 1, lane, scale(x, value))
                add(out, 2, lane, scale(y, value))
                add(out, 3, lane, scale(z, value))


@kernel
def _project(points: Array, weights: Array, corners: Array, waves: Array, wanted: Array, work: Array, sums: Array,
             out: Array) -> None:  # fmt: skip
    """out[wanted wave, triangle, half] becomes a row of the TE and TM amplitudes."""
    for triangle in range(len(corners)):
        centre = corners[triangle, 0]
        _moments(points[triangle], weights, centre, waves, work, sums)
        for slot in range(len(wanted)):
            # The x part of a field that is even in x is an odd function of x, and likewise for y.
            of_x, of_y, of_z = sums[wanted[slot] ^ 2], sums[wanted[slot] ^ 1], sums[wanted[slot]]
            for half in range(3):
                row, corner = out[slot, triangle, half], corners[triangle, half]
                x, y, z = corner[0] - centre[0], corner[1] - centre[1], corner[2] - centre[2]
                for lane in range(LANES):
                    jx = load(of_x, 1, lane) - scale(x, load(of_x, 0, lane))
                    jy = load(of_y, 2, lane) - scale(y, load(of_y, 0, lane))
                    jz = load(of_z, 3, lane) - scale(z, load(of_z, 0, lane))
                    flat = load(waves, _TM_X, lane) * jx + load(waves, _TM_Y, lane) * jy
                    store(
                        row, 0, lane, load(waves, _TE_X, lane) * jx + load(waves, _TE_Y, lane) * jy
                    )
                    store(row, 1, lane, flat + load(waves, _TM_Z, lane) * jz)


def azimuth_count(phase: float, accuracy: float) -> int:
    """Directions in one quadrant that integrate exp(j·phase·cos β) over the circle."""
    return math.ceil((phase + 0.8 * math.cbrt(math.log(accuracy) ** 2 * phase) + 4) / 4)


def _wave_rows(k: float, cosines: Array, weights: Array, count: int) -> Array:
    """Rates of phase and weighted polarisations of count directions at each node, in rows of LANES."""
    beta = (np.arange(count) + 0.5) * np.pi / (2 * count)
    c, cos, sin = cosines[:, None], np.cos(beta), np.sin(beta)
    s = np.sqrt(1 - c**2)
    size = k * np.sqrt(VACUUM_IMPEDANCE * weights[:, None] / (16 * np.pi * count))
    parts = [1j * k * s * cos, 1j * k * s * sin, -1j * size * sin, 1j * size * cos]
    parts += [size * c * cos, size * c * sin, size * s, -1j * k * c]
    flat = np.array([np.broadcast_to(part, (len(c), count)).ravel() for part in parts])
    blocks = (
        np.pad(flat, ((0, 0), (0, -flat.shape[1] % LANES)))
        .reshape(len(parts), -1, LANES)
        .swapaxes(0, 1)
    )
    return np.stack([blocks.real, blocks.imag], axis=2).reshape(len(blocks), -1)


@dataclass(frozen=True)
class Projector:
    """Plane waves have zero phase at the antenna's lowest point, `clearance` above the nearest ground."""

    currents: Currents
    k: float
    width: float
    clearance: float
    accuracy: float

    def _orders(self, cosines: Array) -> Array:
        """The Gauss order for each triangle, or 0 where these waves have died out before they reach it."""
        above = self.currents.lowest - self.currents.lowest.min()
        digits = -math.log(self.accuracy) - self.k * abs(cosines.imag).min() * (
            above + self.clearance
        )
        # Over a side of this phase, Gauss's rule of order n errs by about (e·phase/8n)^2n.
        phase = self.k * np.maximum(abs(cosines), 1).max() * self.currents.sizes
        orders = np.arange(2, 41)[:, None]
        enough = 2 * orders * np.log(8 * orders / (math.e * phase + 1e-9)) >= np.maximum(digits, 3)
        enough[-1] = True
        return np.asarray(
            np.where((digits > 0) | (above == 0), orders[enough.argmax(axis=0), 0], 0)
        )

    def _terms(self, path: Path, nodes: Array, wanted: list[Parity]) -> dict[Parity, Term]:
        cosines, currents = path.cosines[nodes], self.currents
        count = azimuth_count(
            self.k * self.width * abs(np.sqrt(1 - cosines**2)).max(), self.accuracy
        )
        orders = self._orders(cosines)
        active = np.argsort(orders, kind="stable")[(orders == 0).sum() :]
        corners = currents.corners[active] - [0, 0, currents.lowest.min()]
        met = {
            p: [i for i, w in enumerate(_STANDING) if min(w[0] * p[0], w[1] * p[1]) >= 0]
            for p in wanted
        }
        standing = np.array([index for indices in met.values() for index in indices])
        bases = {p: currents.bases[p][(3 * active[:, None] + np.arange(3)).ravel()] for p in wanted}
        columns = {p: np.unique(basis.indices) for p, basis in bases.items()}
        bases = {
            p: basis[:, columns[p]].T.tocsr() * len(currents.images) for p, basis in bases.items()
        }
        rules = [
            (orders[active] == order, currents.rule(gauss_rule(order)))
            for order in np.unique(orders[active])
        ]
        groups = [
            (corners[chosen], rule.points @ corners[chosen], rule.weights) for chosen, rule in rules
        ]
        rows = _wave_rows(self.k, cosines, path.weights[nodes], count)
        spectra = {
            p: np.empty((2, len(rows), LANES, len(met[p]), len(columns[p])), complex)
            for p in wanted
        }
        work, sums = scratch("waves", quantities=5), scratch("moments", 4, quantities=4)
        parts = [np.empty((len(standing), len(group[0]), 3, 2 * ROW)) for group in groups]
        for block, waves in enumerate(rows):
            for (own, points, weights), part in zip(groups, parts, strict=True):
                _project(points, weights, own, waves, standing, work, sums, part)
            halves = iter(np.concatenate(parts, axis=1).reshape(len(standing), -1, 2 * ROW))
            for parity in wanted:
                for slot, index in enumerate(met[parity]):
                    te_tm = (bases[parity] @ next(halves)).T.reshape(2, 2, LANES, -1)
                    # W pairs each direction with its opposite, which changes the sign of these waves.
                    turn = 1 if _STANDING[index][0] == _STANDING[index][1] else 1j
                    spectra[parity][:, block, :, slot] = turn * (te_tm[:, 0] + 1j * te_tm[:, 1])
        factors = np.concatenate([nodes, nodes + len(path.cosines)])
        return {
            p: Term(
                block.reshape(2, -1, *block.shape[3:])[:, : len(nodes) * count].reshape(
                    len(factors), -1, len(columns[p])
                ),
                factors,
                columns[p],
            )
            for p, block in spectra.items()
            if len(columns[p])
        }

    def operators(self, path: Path, wanted: list[Parity]) -> dict[Parity, GroundOperator]:
        starts = range(0, len(path.cosines), PANEL)
        panels = [
            self._terms(path, np.arange(i, min(i + PANEL, len(path.cosines))), wanted)
            for i in starts
        ]
        return {
            p: GroundOperator(
                self.currents.bases[p].shape[1],
                2 * len(path.cosines),
                [t[p] for t in panels if p in t],
            )
            for p in wanted
        }
