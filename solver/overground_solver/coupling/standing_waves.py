"""Compiled projection of triangles' currents on standing plane waves, LANES directions at once.

The four directions (±k_x, ±k_y) are combined into standing waves that are even or odd in x and y.
A basis of one parity then meets only the standing waves of that parity.
"""

import numpy as np

from overground_solver.common import VACUUM_IMPEDANCE, Complex, Index, Real
from overground_solver.lanes import LANES, ROW, add, exp, kernel, load, reciprocal, scale, store
from overground_solver.waves.modes import parities

# The standing waves, numbered by two bits.
STANDING = parities((True, True))
ODD_IN_X, ODD_IN_Y = 2, 1

# A row of directions: the rates at which the wave's exponent changes, and its weighted E.
RATE_X, RATE_Y, RATE_Z, TE_X, TE_Y, TM_X, TM_Y, TM_Z = range(8)

# A row of moments: a standing wave's mean over a triangle, and that of it times x, y and z.
MEAN, MEAN_X, MEAN_Y, MEAN_Z = range(4)
MOMENT_QUANTITIES = 4

# The working row holds the four standing waves at one point, and then their common factor in z.
ALONG_Z = 4
WORK_QUANTITIES = 5


def direction_rows(k: float, cosines: Complex, weights: Complex, azimuths: int) -> Real:
    """Return [block] rows of directions: at each node, so many azimuths within one quadrant."""
    beta = (np.arange(azimuths) + 0.5) * np.pi / (2 * azimuths)
    c = cosines[:, None]
    sine = np.sqrt(1 - c**2)
    # W holds each amplitude twice, so each gets the root of the weight.
    size = k * np.sqrt(VACUUM_IMPEDANCE * weights[:, None] / (16 * np.pi * azimuths))
    quantities = np.empty((8, len(cosines), azimuths), complex)
    quantities[RATE_X] = 1j * k * sine * np.cos(beta)
    quantities[RATE_Y] = 1j * k * sine * np.sin(beta)
    quantities[RATE_Z] = -1j * k * c
    quantities[TE_X] = -1j * size * np.sin(beta)
    quantities[TE_Y] = 1j * size * np.cos(beta)
    quantities[TM_X] = size * c * np.cos(beta)
    quantities[TM_Y] = size * c * np.sin(beta)
    quantities[TM_Z] = size * sine
    flat = quantities.reshape(len(quantities), -1)
    padded = np.pad(flat, ((0, 0), (0, -flat.shape[1] % LANES)))
    blocks = padded.reshape(len(quantities), -1, LANES).swapaxes(0, 1)
    return np.stack([blocks.real, blocks.imag], axis=2).reshape(len(blocks), -1)


@kernel
def _moments(
    points: Real, weights: Real, origin: Real, directions: Real, work: Real, moments: Real
) -> None:
    """Make moments[standing wave] its row of moments over one triangle, about `origin`."""
    moments[:] = 0
    for p in range(len(weights)):
        x, y, z, weight = points[p, 0], points[p, 1], points[p, 2], weights[p]
        # The first two places hold the travelling waves along x and y until they are combined.
        for lane in range(LANES):
            store(work, 0, lane, exp(scale(x, load(directions, RATE_X, lane))))
        for lane in range(LANES):
            store(work, 1, lane, exp(scale(y, load(directions, RATE_Y, lane))))
        if p == 0 or z != points[p - 1, 2]:  # a level triangle needs this only once
            for lane in range(LANES):
                store(work, ALONG_Z, lane, exp(scale(z, load(directions, RATE_Z, lane))))
        for lane in range(LANES):
            along_x, along_y = load(work, 0, lane), load(work, 1, lane)
            along_z = scale(weight / 4, load(work, ALONG_Z, lane))
            even_x = (along_x + reciprocal(along_x)) * along_z
            odd_x = (along_x - reciprocal(along_x)) * along_z
            even_y = along_y + reciprocal(along_y)
            odd_y = along_y - reciprocal(along_y)
            store(work, 0, lane, even_x * even_y)
            store(work, ODD_IN_Y, lane, even_x * odd_y)
            store(work, ODD_IN_X, lane, odd_x * even_y)
            store(work, ODD_IN_X + ODD_IN_Y, lane, odd_x * odd_y)
        x, y, z = x - origin[0], y - origin[1], z - origin[2]
        for wave in range(4):
            out, values = moments[wave], work[wave * ROW :]
            for lane in range(LANES):
                value = load(values, 0, lane)
                add(out, MEAN, lane, value)
                add(out, MEAN_X, lane, scale(x, value))
                add(out, MEAN_Y, lane, scale(y, value))
                add(out, MEAN_Z, lane, scale(z, value))


@kernel
def project(
    points: Real,
    weights: Real,
    corners: Real,
    directions: Real,
    waves: Index,
    work: Real,
    moments: Real,
    out: Real,
) -> None:
    """Make out[one of `waves`, triangle, half] a row of that half's TE and TM amplitudes.

    points[triangle] and weights are a Gauss rule. A half's current is r − v, from its corner v.
    """
    for triangle in range(len(corners)):
        origin = corners[triangle, 0]
        _moments(points[triangle], weights, origin, directions, work, moments)
        for slot in range(len(waves)):
            # The x part of a field that is even in x is an odd function of x, and likewise for y.
            for_x = moments[waves[slot] ^ ODD_IN_X]
            for_y = moments[waves[slot] ^ ODD_IN_Y]
            for_z = moments[waves[slot]]
            for half in range(3):
                row, corner = out[slot, triangle, half], corners[triangle, half]
                x, y, z = corner[0] - origin[0], corner[1] - origin[1], corner[2] - origin[2]
                for lane in range(LANES):
                    jx = load(for_x, MEAN_X, lane) - scale(x, load(for_x, MEAN, lane))
                    jy = load(for_y, MEAN_Y, lane) - scale(y, load(for_y, MEAN, lane))
                    jz = load(for_z, MEAN_Z, lane) - scale(z, load(for_z, MEAN, lane))
                    te = load(directions, TE_X, lane) * jx + load(directions, TE_Y, lane) * jy
                    tm = load(directions, TM_X, lane) * jx + load(directions, TM_Y, lane) * jy
                    store(row, 0, lane, te)
                    store(row, 1, lane, tm + load(directions, TM_Z, lane) * jz)
