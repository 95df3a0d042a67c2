"""From the dense equation to the fast path: fit a small model to drawn grounds, and check it.

`projection.py` finds the basis, `compression.py` the nodes, and `worst_case.py` the ground on which
the result errs most. docs/method.md derives the method.
"""

import math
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
from overground_solver.coupling.worst_case import Cases, worst_cases
from overground_solver.ground.model import Ground
from overground_solver.ground.stack import Stack


class _Effort(NamedTuple):
    margin: int  # the tolerance over the error that is allowed on the grounds that are fitted
    batch: int  # grounds in each round of growing the rich basis
    draws: int  # grounds to which the small model is fitted
    seed: int


# Each is tried if the last fails its check. Fresh grounds err a few times more than fitted ones.
EFFORTS = (_Effort(8, 32, 512, 10), _Effort(32, 64, 1536, 11), _Effort(128, 128, 4608, 12))
FEW_RANGES = 5  # with more parameters than this, the first effort has too few draws
CHECK_MARGIN = 2  # the tolerance over the error that is allowed in the worst case found
REPAIRS = 3  # of one model, before more effort is spent on everything
ECHO_DRAWS = 1024  # grounds among which the strongest echo is sought
# Draws for different purposes must not coincide, so each has seeds of its own.
ECHO_SEED, BAND_SEED, SEARCH_SEED = 20, 30, 1000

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


class _Checked(NamedTuple):
    """A small model, its largest error, and the ground on which that was found."""

    model: Reduced
    error: float
    stack: Stack
    height: Real


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Makes and checks small models at one effort. Its rich bases stand in for the dense solve."""

    dense: Dense
    frequency: float
    effort: _Effort
    budget: float  # the error allowed in an echo, on the grounds that are fitted
    limit: float  # the error allowed in an S-parameter, in the worst case that is found
    rich: list[Projection]

    @classmethod
    def grown(
        cls, dense: Dense, ground: Ground, frequency: float, tolerance: float, effort: _Effort
    ) -> "_Fitter":
        budget = tolerance / _reach(dense) / effort.margin
        draw_batch = partial(_drawn_factors, dense, ground, frequency, effort.batch)
        rich = [rich_projection(channel, draw_batch, budget) for channel in dense.channels]
        return cls(dense, frequency, effort, budget, tolerance / CHECK_MARGIN, rich)

    def fit(self, ground: Ground, seed: int, most_cost: float = math.inf) -> _Checked | None:
        """Return a model for the ground's ranges, or None if it would cost more than `most_cost`.

        While the search finds grounds on which it fails, it is fitted again with those included.
        """
        g = _drawn_factors(self.dense, ground, self.frequency, self.effort.draws, seed)
        for repair in range(REPAIRS + 1):
            model = compressed(self.dense, self.rich, g, self.budget)
            if model.cost >= most_cost:
                return None
            errors_of = partial(self._errors, model, ground)
            search_seed = seed + SEARCH_SEED * (repair + 1)
            cases, error = worst_cases(errors_of, ground, self.frequency, search_seed)
            stack, heights = self._grounds(ground, cases)
            if error <= self.limit:
                break
            g = np.hstack([_factors(self.dense, stack, heights), g])
        return _Checked(model, error, stack[-1:], heights[-1:])

    def _grounds(self, ground: Ground, cases: Cases) -> tuple[Stack, Real]:
        count = max(map(len, cases.values()), default=1)
        heights = np.broadcast_to(ground.heights(cases), count)
        return ground.stack(self.frequency, cases, count), heights

    def _errors(self, model: Reduced, ground: Ground, cases: Cases) -> Real:
        """[case] the largest error among the model's S-parameters."""
        stack, heights = self._grounds(ground, cases)
        g = _factors(self.dense, stack, heights)
        expected = self.dense.s_free + sum(
            channel.at_ports(basis.solve(g).echoes)
            for basis, channel in zip(self.rich, self.dense.channels, strict=True)
        )
        return np.asarray(abs(model(stack, heights[None])[0] - expected).max(axis=(1, 2)))

    def confirmed(self, checked: _Checked, ground: Ground) -> _Checked:
        """Check the rich bases too: solve the worst case and the strongest echo densely."""
        stack, heights = ground.draw(self.frequency, ECHO_DRAWS, ECHO_SEED)
        echoes = checked.model(stack, heights[None])[0] - self.dense.s_free
        strongest = abs(echoes).max(axis=(1, 2)).argmax(keepdims=True)
        trials = [(checked.stack, checked.height), (stack[strongest], heights[strongest])]
        errors = [
            abs(self.dense(case, height[None]) - checked.model(case, height[None])).max()
            for case, height in trials
        ]
        return checked._replace(error=float(np.max([checked.error, *errors])))


def _with_bands(fitter: _Fitter, whole: _Checked, ground: Ground) -> Banded:
    """Add a smaller model for the heights above each of a rising series, wherever that pays."""
    dense = fitter.dense
    bands, edges = [whole], []
    nearest, furthest = np.subtract(ground.height_span, dense.depth)
    distance = BAND_RATIO * nearest
    while bands[-1].model.cost > WORTH_A_BAND and distance < LAST_BAND_START * furthest:
        edge = dense.depth + distance
        band = fitter.fit(ground.above(edge), BAND_SEED, BAND_SAVING * bands[-1].model.cost)
        if band and band.error <= fitter.limit:
            bands.append(band)
            edges.append(edge)
        distance *= BAND_RATIO
    error = float(np.max([band.error for band in bands]))
    estimates = dense.error_estimates | {"reduction": error}
    return Banded([band.model for band in bands], np.array(edges), estimates)


def reduce(dense: Dense, ground: Ground, frequency: float, tolerance: float) -> Banded:
    """Return the fast path for the ground's ranges.

    The largest error that a search finds is its error_estimates["reduction"]. That is above half
    the tolerance only if every effort failed.
    """
    if not dense.channels:  # no port radiates, so the ground changes nothing
        no_echo = Reduced(dense.k, dense.cosines[:1], dense.depth, dense.s_free, [])
        return Banded([no_echo], np.empty(0), dense.error_estimates)
    efforts = EFFORTS if len(ground.ranges) <= FEW_RANGES else EFFORTS[1:]
    for effort in efforts:
        fitter = _Fitter.grown(dense, ground, frequency, tolerance, effort)
        fitted = fitter.fit(ground, effort.seed)
        assert fitted  # since no cost was too high
        whole = fitter.confirmed(fitted, ground)
        if whole.error <= fitter.limit:
            break
    return _with_bands(fitter, whole, ground)
