"""Smoothing along the line that keeps real steps. Its cost is linear in the stations."""

import numpy as np
from scipy.ndimage import median_filter

from overground_solver.common import Array


def _from_one_side(own: Array, links: Array) -> Array:
    """What all earlier stations say about each one, as a precision and a precision times a mean."""
    known, total, told = 0.0, 0.0, [(0.0, 0.0)]
    for precision, value, link in zip(
        own[0].tolist(), own[1].tolist(), links.tolist(), strict=False
    ):
        kept = link / (link + known + precision)
        known, total = kept * (known + precision), kept * (total + value)
        told.append((known, total))
    return np.array(told).T


def smoothed(values: Array, stds: Array, trusted: Array, step: float) -> tuple[Array, Array]:
    """Means and standard deviations of a random walk with this typical step between neighbours.

    Reweighting cuts the link at a jump far larger than the step and the noise, and ignores a lone outlier.
    Stations that are not trusted are filled in from their neighbours.
    """
    if not trusted.any():
        return np.full(len(values), np.nan), np.full(len(values), np.nan)
    good = np.flatnonzero(trusted)
    values, stds = np.where(trusted, values, 0), np.where(trusted, stds, np.inf)
    nearest = np.searchsorted((good[1:] + good[:-1]) / 2, np.arange(len(values)))
    means = median_filter(values[good], 5, mode="nearest")[nearest]
    jump = 3 * max(step, float(np.median(stds[good])))
    for _ in range(8):
        links = 1 / (step * (1 + (np.diff(means) / jump) ** 4)) ** 2
        precision = 1 / (stds**2 * (1 + ((values - means) / (4 * np.hypot(stds, step))) ** 4))
        own = np.array([precision, precision * values])
        total = (
            own + _from_one_side(own, links) + _from_one_side(own[:, ::-1], links[::-1])[:, ::-1]
        )
        means = total[1] / total[0]
    return means, total[0] ** -0.5
