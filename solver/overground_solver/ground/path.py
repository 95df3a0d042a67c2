"""The integration path in c = k_z/k, and an adaptive Gauss rule on it.

A passive ground has no pole or cut in 0 < Re c ≤ 1, Im c < 0. The path runs from 1 to a corner a − ja and
then straight down, where exp(−2jkch) simply decays. A smaller a keeps a wide antenna's factor from growing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss

from overground_solver.common import Array
from overground_solver.errors import InputError
from overground_solver.ground.stack import Stack

PANEL = 12
_NODES, _WEIGHTS = leggauss(PANEL)
_MAX_PANELS = 3000

Probes = Callable[[Array], Array]
"""Nodes -> [node, probe]: a few functions that are as hard to integrate as the antenna's part of W."""


@dataclass(frozen=True, eq=False)
class Path:
    """Nodes in panels of PANEL. The weights integrate from −j∞ (or the cut-off) to 1."""

    cosines: Array
    weights: Array


def _gauss(starts: Array, ends: Array) -> Path:
    half = (ends - starts)[:, None] / 2
    return Path(((starts + ends)[:, None] / 2 + half * _NODES).ravel(), (-half * _WEIGHTS).ravel())


def _corner_and_end(
    probes: Probes, decay: float, accuracy: float, limit: float
) -> tuple[float, float]:
    """The path that stays furthest from the axis without much cancellation, and the depth where it dies out."""
    depths = np.geomspace(1e-3 / max(decay, 1), min(limit, 300 / decay), 120)
    corners = 0.5 ** np.arange(9)
    cosines = np.maximum(1 - np.outer(1 / corners - 1, depths), corners[:, None]) - 1j * depths
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = (
            abs(probes(cosines.ravel())).reshape(*cosines.shape, -1)
            * np.exp(-decay * depths)[:, None]
        )
        areas = np.nan_to_num(sizes, nan=np.inf) * abs(np.diff(cosines, prepend=1))[..., None]
        totals = areas.sum(axis=1)
    chosen = int(
        np.argmax((totals <= 30 * totals.min(axis=0)).all(axis=1) | (corners == corners[-1]))
    )
    remaining = np.cumsum(areas[chosen, ::-1], axis=0)[::-1]
    alive = (remaining > accuracy * totals[chosen]).any(axis=1)
    return corners[chosen], depths[min(alive.sum(), len(depths) - 1)]


def integration_path(
    k: float,
    stack: Stack,
    distances: Array,
    probes: Probes,
    accuracy: float,
    kappa: float | None = None,
) -> Path:
    """A rule for ∫ probe·ρ·exp(−2jkc·distance) dc on these grounds, to accuracy relative to ∫|integrand|.

    kappa cuts the integral off at that k_ρ/k.
    """
    cutoff = np.inf if kappa is None else np.sqrt(kappa**2 - 1)
    corner, end = _corner_and_end(probes, 2 * k * distances.min(), accuracy, max(cutoff, 0.1))
    first = min(1, end / corner)
    bend = 1 + first * (corner - 1j * corner - 1)
    # Far interfaces and great heights echo only near c = 1, too narrowly for a wide panel to notice.
    furthest = distances + (
        stack.thickness / np.sqrt(stack.permittivity * stack.permeability).real
    ).sum(axis=0)
    octaves = max(0, int(np.log2(2 * k * furthest.max() * abs(bend - 1) / 100 + 1e-9) / 2 + 1))
    points = [1, *(1 + (bend - 1) * 0.25 ** np.arange(octaves, -1, -1))]
    if end > corner:
        points.append(corner - 1j * end)
    if end >= cutoff * (1 - 1e-9):
        points.append(-1j * cutoff)
    starts, ends = np.array(list(pairwise(points))).T

    def integrals(starts: Array, ends: Array) -> tuple[Array, Array]:
        rule = _gauss(starts, ends)
        grounds = (
            stack.factors(k, rule.cosines, distances)
            .transpose(1, 0, 2)
            .reshape(len(starts), PANEL, -1)
        )
        antenna = (
            (probes(rule.cosines) * rule.weights[:, None])
            .reshape(len(starts), PANEL, -1)
            .swapaxes(1, 2)
        )
        bound = np.tile(abs(np.exp(-2j * k * rule.cosines[:, None] * distances)), 2).reshape(
            grounds.shape
        )
        return antenna @ grounds, (abs(antenna) @ np.maximum(bound, abs(grounds))).sum(axis=0)

    whole, size = integrals(starts, ends)
    kept = []
    for _ in range(40):
        middles = (starts + ends) / 2
        lefts, rights = np.concatenate([starts, middles]), np.concatenate([middles, ends])
        halves, finer_size = integrals(lefts, rights)
        size = np.maximum(size, finer_size)
        done = (abs(halves.reshape(2, *whole.shape).sum(axis=0) - whole) <= accuracy * size).all(
            axis=(1, 2)
        )
        kept.append(np.stack([starts[done], ends[done]]))
        again = ~np.tile(done, 2)
        starts, ends, whole = lefts[again], rights[again], halves[again]
        if not len(starts):
            break
        if len(starts) > _MAX_PANELS:
            raise InputError(
                "the ground's integral does not converge; raise the antenna or narrow the ranges"
            )
    return _gauss(*np.hstack([*kept, np.stack([starts, ends])]))
