"""Points that the rest of their spectrum cannot explain: spikes, and interference."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import gammainccinv

from overground.inversion.noise.whitening import Whitening
from overground_solver.common import Complex, Mask, Real

FALSE_ALARM = 1e-4  # the chance that noise alone spoils a point of a station
MAX_SPOILED_FRACTION = 0.15  # any more, and it is the station that is wrong
LEAST_VALUES = 8  # complex ones; fewer cannot outvote a point
INTERFERENCE_SHARE = 0.25  # a point that is spoiled at this share of the stations is dropped at all
INTERFERENCE_POWER = 4  # times that of the neighbouring frequencies, over all stations
NEIGHBOURS = 11
SEEN = 1e-6  # of the largest precision; a point with less lies outside what the fit looks at


def _surprises(whitening: Whitening, whitened: Complex, precisions: Real) -> Real:
    """Return the fall in χ² from leaving out each point [..., frequency, trace]; eq. (I11).

    For noise it is distributed as χ² with two degrees of freedom.
    """
    seen = precisions > SEEN * whitening.precisions + np.finfo(float).tiny
    scores = abs(whitening.adjoint(whitened)) ** 2
    return np.where(seen, scores / np.where(seen, precisions, 1), 0)


def _spoiled_points(whitening: Whitening, whitened: Complex, threshold: float) -> list[int]:
    """Return one station's spoiled points, as flat indices.

    The most surprising points are taken out one by one. They count as spoiled if the last of them
    stands out from what is left, since an unexplained echo makes every point surprising.
    """
    precisions, size = whitening.precisions, whitening.size
    points: list[int] = []
    directions = np.empty((0, len(whitened)), complex)
    spoiled = 0
    for count in range(1, max(1, int(MAX_SPOILED_FRACTION * size / 2)) + 1):
        surprises = _surprises(whitening, whitened, precisions)
        if surprises.max() < threshold:
            break
        points.append(int(surprises.argmax()))
        direction = whitening.directions(np.array(points[-1:]))[0]
        direction -= (directions.conj() @ direction) @ directions
        direction /= np.linalg.norm(direction)
        directions = np.vstack([directions, direction])
        whitened = whitened - np.vdot(direction, whitened) * direction
        precisions = precisions - abs(whitening.adjoint(direction)) ** 2
        left = np.vdot(whitened, whitened).real / (size - 2 * count)
        if surprises.max() > threshold * left:
            spoiled = count
    return points[:spoiled]


def find_spoiled(whitening: Whitening, residuals: Complex) -> Mask:
    """Return which points of the residuals [station, frequency, trace] are spoiled."""
    spoiled = np.zeros(residuals.shape, bool)
    if whitening.size < 2 * LEAST_VALUES:
        return spoiled
    threshold = 2 * np.log(whitening.size / 2 / FALSE_ALARM)
    whitened = whitening.apply(residuals)
    worst = _surprises(whitening, whitened, whitening.precisions).max(axis=(1, 2))
    for row in np.flatnonzero(worst > threshold):
        spoiled[row].flat[_spoiled_points(whitening, whitened[row], threshold)] = True
    return spoiled


def mended(whitening: Whitening, residuals: Complex, spoiled: Mask) -> Complex:
    """Return the residuals with each spoiled point replaced by what the others predict for it."""
    residuals = residuals.copy()
    for row in np.flatnonzero(spoiled.any(axis=(1, 2))):
        residuals[row][spoiled[row]] = 0
        directions = whitening.directions(np.flatnonzero(spoiled[row]))
        excess = np.linalg.lstsq(directions.T, whitening.apply(residuals[row]))[0]
        residuals[row][spoiled[row]] = -excess
    return residuals


def find_interference(
    whitening: Whitening, residuals: Complex, spoiled: Mask, shared_fraction: Real
) -> Mask:
    """Return the points [frequency, trace] that are bad at many stations.

    residuals:        mended, [station, frequency, trace].
    shared_fraction:  how much of the noise is the calibration's, and so the same at all stations.
    """
    count = len(residuals)
    often = spoiled.sum(axis=0) >= max(2, INTERFERENCE_SHARE * count)
    if whitening.size < 2 * NEIGHBOURS:
        return np.asarray(often)
    power = _surprises(whitening, whitening.apply(residuals), whitening.precisions).mean(axis=0) / 2
    usual = np.maximum(median_filter(power, (NEIGHBOURS, 1), mode="mirror"), 1)
    chance = FALSE_ALARM / power.size
    by_chance = gammainccinv(count, chance) / count - shared_fraction * np.log(chance)
    return np.asarray(often | (power > usual * np.maximum(INTERFERENCE_POWER, by_chance)))
