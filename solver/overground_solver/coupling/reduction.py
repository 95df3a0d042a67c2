"""From the dense equation to the fast path: fit a small model to drawn grounds, and check it.

`projection.py` finds the basis and `compression.py` the nodes. docs/method.md derives both.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from overground_solver.common import Complex, Real
from overground_solver.coupling.bands import Banded
from overground_solver.coupling.compression import compressed
from overground_solver.coupling.dense import Dense
from overground_solver.coupling.lane_ground import compiled_factors
from overground_solver.coupling.projection import Projection, rich_projection
from overground_solver.coupling.reduced import Reduced
from overground_solver.ground.model import Ground
from overground_solver.ground.stack import Stack


class _Effort(NamedTuple):
    margin: int  # the tolerance over the error that is allowed on the grounds that are fitted
    batch: int  # grounds in each round of growing the rich basis
    draws: int  # grounds to which the small model is fitted
    seed: int


# Each is tried if the last fails its check. Fresh grounds err a few times more than fitted ones.
EFFORTS = (_Effort(8, 32, 512, 0), _Effort(32, 64, 1536, 1), _Effort(128, 128, 4608, 2))
FEW_RANGES = 5  # with more parameters than this, the first effort has too few draws
CHECK_DRAWS = 1024
CHECK_MARGIN = 2  # the tolerance over the error that is allowed on these fresh grounds
# Draws for different purposes must not coincide, so each has seeds of its own.
FIT_SEED, CHECK_SEED, BAND_FIT_SEED, BAND_CHECK_SEED = 10, 20, 30, 40

WORTH_A_BAND = 1500  # `Reduced.cost`; a cheaper model gains less than sorting the cases costs
BAND_SAVING = 0.75  # a band is kept if it costs at most this part of the one below
BAND_RATIO = 2**0.9  # not round, so that a difference at a round height never spans two bands
LAST_BAND_START = 0.8  # of the greatest distance; a narrower band would serve too few cases

MANY_SLICES = 8  # beyond this, NumPy's reflection coefficients would take most of the set-up


def _factors(dense: Dense, stack: Stack, heights: Real) -> Complex:
    if len(stack.thickness) <= MANY_SLICES:
        return dense.factors(stack, heights)
    g = compiled_factors(dense.k, dense.cosines, stack, heights - dense.depth)
    return g.reshape(2 * len(dense.cosines), -1)


def _drawn_factors(
    dense: Dense, ground: Ground, frequency: float, count: int, seed: int
) -> Complex:
    return _factors(dense, *ground.draw(frequency, count, seed))


def _reach(dense: Dense) -> float:
    """The most that an S-parameter changes if every echo errs by 1: equation (19)."""
    port_weights = [abs(channel.mixing).sum(axis=0) for channel in dense.channels]
    return float(np.max(sum(np.outer(weights, weights) / 2 for weights in port_weights)))


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Makes and checks small models at one effort. Its rich bases stand in for the dense solve."""

    dense: Dense
    frequency: float
    effort: _Effort
    budget: float  # the error allowed in an echo
    rich: list[Projection]

    @classmethod
    def grown(
        cls, dense: Dense, ground: Ground, frequency: float, tolerance: float, effort: _Effort
    ) -> "_Fitter":
        budget = tolerance / _reach(dense) / effort.margin
        draw_batch = partial(_drawn_factors, dense, ground, frequency, effort.batch)
        rich = [rich_projection(channel, draw_batch, budget) for channel in dense.channels]
        return cls(dense, frequency, effort, budget, rich)

    def fit(self, ground: Ground, seed: int) -> Reduced:
        g = _drawn_factors(self.dense, ground, self.frequency, self.effort.draws, seed)
        return compressed(self.dense, self.rich, g, self.budget)

    def errors(self, model: Reduced, stack: Stack, heights: Real) -> Real:
        """Return [case] the largest error among the model's S-parameters."""
        g = _factors(self.dense, stack, heights)
        expected = self.dense.s_free + sum(
            channel.at_ports(basis.solve(g).echoes)
            for basis, channel in zip(self.rich, self.dense.channels, strict=True)
        )
        return np.asarray(abs(model(stack, heights[None])[0] - expected).max(axis=(1, 2)))

    def checked_error(self, model: Reduced, ground: Ground) -> float:
        """Return the largest error on fresh grounds, two of which the dense solve checks too."""
        stack, heights = ground.draw(self.frequency, CHECK_DRAWS, CHECK_SEED + self.effort.seed)
        errors = self.errors(model, stack, heights)
        s = model(stack, heights[None])[0]
        echo_sizes = abs(s - self.dense.s_free).max(axis=(1, 2))
        hardest = np.unique([errors.argmax(), echo_sizes.argmax()])
        exact = self.dense(stack[hardest], heights[None, hardest])[0]
        return float(np.max([errors.max(), abs(exact - s[hardest]).max()]))


def _with_bands(
    fitter: _Fitter, whole: Reduced, error: float, ground: Ground, tolerance: float
) -> Banded:
    """Add a smaller model for the heights above each of a rising series, wherever that pays."""
    dense = fitter.dense
    bands, edges, errors = [whole], [], [error]
    nearest, furthest = np.subtract(ground.height_span, dense.depth)
    distance = BAND_RATIO * nearest
    while bands[-1].cost > WORTH_A_BAND and distance < LAST_BAND_START * furthest:
        edge = dense.depth + distance
        distance *= BAND_RATIO
        upper = ground.above(edge)
        band = fitter.fit(upper, BAND_FIT_SEED)
        if band.cost >= BAND_SAVING * bands[-1].cost:
            continue
        fresh = upper.draw(fitter.frequency, CHECK_DRAWS, BAND_CHECK_SEED)
        band_error = fitter.errors(band, *fresh).max()
        if band_error <= tolerance / CHECK_MARGIN:
            bands.append(band)
            edges.append(edge)
            errors.append(band_error)
    estimates = dense.error_estimates | {"reduction": float(np.max(errors))}
    return Banded(bands, np.array(edges), estimates)


def reduce(dense: Dense, ground: Ground, frequency: float, tolerance: float) -> Banded:
    """Return the fast path for the ground's ranges.

    Its largest error on fresh grounds is error_estimates["reduction"]. That is above the tolerance
    only if every effort failed.
    """
    if not dense.channels:  # no port radiates, so the ground changes nothing
        no_echo = Reduced(dense.k, dense.cosines[:1], dense.depth, dense.s_free, [])
        return Banded([no_echo], np.empty(0), dense.error_estimates)
    efforts = EFFORTS if len(ground.ranges) <= FEW_RANGES else EFFORTS[1:]
    for effort in efforts:
        fitter = _Fitter.grown(dense, ground, frequency, tolerance, effort)
        whole = fitter.fit(ground, FIT_SEED + effort.seed)
        error = fitter.checked_error(whole, ground)
        if error <= tolerance / CHECK_MARGIN:
            break
    return _with_bands(fitter, whole, error, ground, tolerance)
