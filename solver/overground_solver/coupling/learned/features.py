"""What any antenna inside a housing can sense of a ground: the fields between pairs of points."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import jv

from overground_solver.common import LIGHT_SPEED, Complex, Index, Real
from overground_solver.coupling.lane_ground import compiled_factors
from overground_solver.ground.materials import Values
from overground_solver.ground.model import Ground
from overground_solver.ground.stack import Stack

DISTANCES, RISES, BEARINGS = 14, 7, 48  # the grid of pairs of points
PANEL = 8  # Gauss points, which integrate PANEL_PHASE radians of a Bessel function to 1e-4
PANEL_PHASE = 10.0
PATH_DECAY = 10.0  # the path ends where the nearest pair's factor has fallen by so many nepers
# Currents are smooth, so pairs need not come nearer to their image than this fraction of the
# widest distance. The limit keeps the path short for an antenna that rests on the ground.
NEAREST_IMAGE = 1 / 12
ACTIVE_RADIUS = 0.4  # of the housing's diagonal; its corners carry little current
GREATEST_RISE = 3  # housings, for both points together: a reflector delays as height does
CORNER = 0.4  # Re c far down the path, which keeps it clear of the ground's poles
BESSEL_GROWTH = 3  # nepers; a wide antenna's corner is lowered so that J₀ grows no more
SHIFT_UNIT = 0.2  # of the housing's size, for the place of a box
WORTH_COMPILING = 8  # cases; fewer leave most of the kernels' lanes empty


@dataclass(frozen=True)
class Housing:
    """The box that holds the antenna, with x along the polarisation. Lengths are in metres."""

    size: tuple[float, float, float]
    pair: tuple[float, float] = (0.0, 0.0)  # from the transmitter to the receiver

    @property
    def width(self) -> float:
        return max(self.size[:2])

    @property
    def tallness(self) -> float:
        """Its height. A flat antenna gets more, since its smooth currents act as if from above."""
        return max(self.size[2], self.width / 4)

    @property
    def reach(self) -> float:
        """The longest horizontal distance between two currents that matter."""
        diagonal = math.hypot(*self.size[:2])
        return max(2 * ACTIVE_RADIUS * diagonal, math.hypot(*self.pair) + ACTIVE_RADIUS * diagonal)


def _path_depths(reach: float, nearest: float, furthest: float) -> tuple[Real, Real]:
    """Return Gauss nodes and weights in k·t (1/m), for echoes from `nearest` to `furthest` (m).

    Panels grow threefold, since far echoes die early on the path, until the Bessel functions'
    oscillation limits them.
    """
    edges = [0.0, min(1 / furthest, 0.3 / reach)]
    while edges[-1] < PATH_DECAY / nearest:
        edges.append(edges[-1] + min(2 * edges[-1], PANEL_PHASE / reach))
    nodes, weights = leggauss(PANEL)
    halves = np.diff(edges)[:, None] / 2
    starts = np.array(edges[:-1])[:, None]
    return (starts + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def _usable_nodes(ground: Ground, k: float, cosines: Complex) -> int:
    """Return how many nodes lie before a rough ground's reflection outgrows its decay."""
    if not ground.roughnesses:
        return len(cosines)
    end = ground.roughness_growth().turning_point(k, ground.height_span[0])
    return max(1, int(np.count_nonzero(-cosines.imag <= end)))


def _plain_factors(k: float, cosines: Complex, stack: Stack, heights: Real) -> Complex:
    return stack.factors(k, cosines, heights)


@dataclass(frozen=True, eq=False)
class FeatureGrid:
    """The integrals (L1) for a grid of pairs of points, as sums over the nodes of a path."""

    frequencies: Real  # Hz
    damping: float  # α in 1/s: the model is taken at ω − jα
    distances: Real  # m, between the two points, horizontally
    rises: Real  # m, the sum of their heights above the underside
    cosines: Complex  # [frequency, node]
    weights: Complex  # [frequency, node]

    @classmethod
    def for_housing(
        cls, housing: Housing, frequencies: Real, damping: float, lowest: float, deepest: float
    ) -> Self:
        """Return the grid for clearances from `lowest`, and optical depths to `deepest` (m)."""
        reach = housing.reach
        least_rise = max(0.0, NEAREST_IMAGE * reach - 2 * lowest)
        # Crowded near the underside, where the near field changes fastest, but not touching it.
        steps_up = (np.arange(RISES) + 0.7) / RISES
        rises = least_rise + GREATEST_RISE * housing.tallness * steps_up**2
        distances = reach * (np.arange(DISTANCES) + 0.5) / DISTANCES
        depths, steps = _path_depths(reach, 2 * lowest + rises[0], 4 * deepest)

        # (L2)
        k = 2 * np.pi * frequencies[:, None] / LIGHT_SPEED
        tilt = k / (k - 1j * damping / LIGHT_SPEED)
        corner, t = np.minimum(CORNER, BESSEL_GROWTH / (k * reach)), depths / k
        cosines = corner + (1 - corner) * np.exp(-t) - 1j * tilt * t
        weights = ((1 - corner) * np.exp(-t) + 1j * tilt) * steps / k
        grid = cls(frequencies, damping, distances, rises, cosines, weights)

        # Scaled to 1 over a near plate, so that one loop gain is typical of every frequency.
        travel = np.exp(-0.5j * grid.wavenumbers[:, None] * cosines * housing.width)
        plate = grid.features(np.stack([-travel, travel], axis=1)[:, None])[:, 0, 0]
        return replace(grid, weights=weights / np.sqrt(np.mean(abs(plate) ** 2, axis=1))[:, None])

    @property
    def wavenumbers(self) -> Complex:
        return np.asarray((2 * np.pi * self.frequencies - 1j * self.damping) / LIGHT_SPEED)

    @cached_property
    def _across(self) -> Complex:
        """J₀, J₂ and J₀, one for each kind of feature, as [frequency, kind, node, distance]."""
        radial = self.wavenumbers[:, None] * np.sqrt(1 - self.cosines**2)
        arguments = radial[..., None] * self.distances
        even = jv(0, arguments)
        return np.stack([even, jv(2, arguments), even], axis=1)

    @cached_property
    def _upward(self) -> Complex:
        """Each node's weight times exp(−jkc·rise), as [frequency, rise, node]."""
        vertical = (self.wavenumbers[:, None] * self.cosines)[:, None]
        return np.asarray(self.weights[:, None] * np.exp(-1j * vertical * self.rises[:, None]))

    @cached_property
    def _polarisations(self) -> Complex:
        """How each kind of feature mixes TE and TM, as [frequency, kind, TE or TM, node]."""
        squared, one = self.cosines**2, np.ones_like(self.cosines)
        mixtures = [[one, -squared], [one, squared], [0 * one, 2 * (1 - squared)]]
        return np.array(mixtures).transpose(2, 0, 1, 3)

    def at(self, indices: Index) -> Self:
        """Return the grid at only these of its frequencies."""
        return replace(
            self,
            frequencies=self.frequencies[indices],
            cosines=self.cosines[indices],
            weights=self.weights[indices],
        )

    def factors(self, ground: Ground, values: Values, count: int) -> Complex:
        """Return g = ρ·exp(−2jkch) as [frequency, case, TE or TM, node], for `count` cases."""
        ground = replace(ground, damping=self.damping)
        heights = np.broadcast_to(ground.heights(values), count)
        g = np.zeros((len(self.frequencies), count, 2, self.cosines.shape[1]), complex)
        evaluate = compiled_factors if count >= WORTH_COMPILING else _plain_factors
        for index, frequency in enumerate(self.frequencies.tolist()):
            k = 2 * np.pi * frequency / LIGHT_SPEED
            stack, cosines = ground.stack(frequency, values, count), self.cosines[index]
            nodes = _usable_nodes(ground, k, cosines)
            g[index, :, :, :nodes] = evaluate(k, cosines[:nodes], stack, heights).transpose(2, 0, 1)
        return g

    def features(self, g: Complex) -> Complex:
        """Return (L1) as [frequency, case, kind, pair], from g[frequency, case, TE or TM, node].

        The kinds are A, B and V. Pairs run over rises, and within each over distances.
        """
        frequencies, count, _, nodes = g.shape
        mixed = (self._polarisations[:, :, None] * g[:, None]).sum(axis=3)
        raised = mixed[:, :, :, None] * self._upward[:, None, None]
        summed = raised.reshape(frequencies, 3, -1, nodes) @ self._across
        return np.ascontiguousarray(summed.reshape(frequencies, 3, count, -1).swapaxes(1, 2))

    def tables(self, coefficients: Complex) -> Complex:
        """Return the transpose of `features`: the tables whose sum with g gives these sums of them.

        `coefficients` is [frequency, column, kind, pair], and the result is [frequency, column,
        TE or TM, node].
        """
        frequencies, columns = coefficients.shape[:2]
        by_distance = coefficients.swapaxes(1, 2).reshape(frequencies, 3, -1, len(self.distances))
        by_rise = by_distance @ self._across.swapaxes(2, 3)
        by_rise = by_rise.reshape(frequencies, 3, columns, len(self.rises), -1)
        by_node = (by_rise * self._upward[:, None, None]).sum(axis=3)
        return np.asarray(np.einsum("fkcn,fkwn->fcwn", by_node, self._polarisations))


class Box(NamedTuple):
    """Where an antenna's pairs of points likely lie. Lengths are fractions of the housing."""

    log_spread_x: float
    log_spread_y: float
    log_rise: float  # the typical sum of the two heights
    log_rise_spread: float  # in the square root of that
    log_vertical: float  # the weight of vertical currents
    shift_y: float  # of the centre, in SHIFT_UNITs


def box_weights(grid: FeatureGrid, housing: Housing, box: Box) -> Real:
    """Return the weights [4, pair] of AA*, AB* + BA*, BB* and VV* in the kernel (L3)."""
    along_x, along_y = math.exp(box.log_spread_x), math.exp(box.log_spread_y)
    height, height_spread = math.exp(box.log_rise), math.exp(box.log_rise_spread)
    vertical = math.exp(box.log_vertical)
    centre_y = housing.pair[1] + SHIFT_UNIT * box.shift_y * housing.size[1]
    bearings = 2 * np.pi * (np.arange(BEARINGS) + 0.5) / BEARINGS
    x = np.outer(grid.distances, np.cos(bearings)) - housing.pair[0]
    y = np.outer(grid.distances, np.sin(bearings)) - centre_y
    squares = (x / (along_x * housing.size[0])) ** 2 + (y / (along_y * housing.size[1])) ** 2
    level = np.exp(-(squares - squares.min()) / 2) * grid.distances[:, None]
    level /= level.sum()

    squares = ((np.sqrt(grid.rises / housing.tallness) - np.sqrt(height)) / height_spread) ** 2
    upright = np.exp(-(squares - squares.min()) / 2)
    upright /= upright.sum()

    twice = np.cos(2 * bearings)
    moments = [level.sum(axis=1), level @ twice, level @ twice**2, vertical * level.sum(axis=1)]
    return np.array([np.outer(upright, moment).ravel() for moment in moments])


def weighted(weights: Real, features: Complex) -> Complex:
    """Return features [frequency, case, kind, pair] times `box_weights` [frequency, 4, pair]."""
    a, b, v = np.moveaxis(features, -2, 0)
    weights = weights.swapaxes(0, 1)[:, :, None]
    rows = [weights[0] * a + weights[1] * b, weights[1] * a + weights[2] * b, weights[3] * v]
    return np.stack(rows, axis=-2)


def inner(left: Complex, right: Complex) -> Complex:
    """Return Σ left·conj(right) as [frequency, left's case, right's case]."""
    left, right = (side.reshape(*side.shape[:2], -1) for side in (left, right))
    return np.asarray(left @ right.conj().swapaxes(1, 2))
