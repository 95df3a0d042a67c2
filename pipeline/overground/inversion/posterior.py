"""Draws from one station's posterior, with every minimum that matters.

This is sequential Monte Carlo (Del Moral, Doucet and Jasra, "Sequential Monte Carlo samplers").
Particles start around the minima, and are moved to the posterior in as few stages as keep their
weights even. Where the posterior is nearly normal, that is one stage.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from overground.inversion.search.polish import Minima
from overground.inversion.uncertainty import inverse
from overground_solver.common import Index, Real

RELEVANT_COST = 20  # a minimum this far above the best in χ² holds under 10⁻⁴ of its density
MAX_MODES = 12
TAILS = 5  # the degrees of freedom of the Student's t around each minimum
RANGE_CURVATURE = 4  # keeps a vague parameter's proposal within about half its range
LEAST_PARTICLES = 1000
PARTICLES_PER_DRAW = 2
EVEN_FRACTION = 0.5  # the effective share of the particles that each stage keeps
MAX_STAGES = 30
MOVES = 4  # Metropolis steps in each stage

Cost = Callable[[Real], Real]
"""Returns χ² at points [particle, parameter]."""


@dataclass(frozen=True, eq=False)
class _Mixture:
    """Student's t distributions around the minima."""

    centres: Real  # [mode, parameter]
    roots: Real  # of the scale matrices, [mode, parameter, parameter]
    shares: Real

    @classmethod
    def around(cls, minima: Minima, temperature: float) -> "_Mixture":
        costs = (minima.costs - minima.costs.min()) / temperature
        dimensions = minima.points.shape[1]
        curvatures = minima.curvatures / temperature + RANGE_CURVATURE * np.eye(dimensions)
        kept: list[int] = []
        for index in np.argsort(costs, kind="stable").tolist():
            apart = minima.points[kept] - minima.points[index]
            distances = np.einsum("mp,mpq,mq->m", apart, curvatures[kept], apart)
            if costs[index] < RELEVANT_COST and len(kept) < MAX_MODES and (distances > 1).all():
                kept.append(index)
        roots = np.asarray(np.linalg.cholesky(inverse(curvatures[kept])), float)
        log_masses = -costs[kept] / 2 + np.linalg.slogdet(roots)[1]
        # Laplace's masses can be far out, so a fifth is spread evenly over the minima.
        shares = 0.8 * np.exp(log_masses - logsumexp(log_masses)) + 0.2 / len(kept)
        return cls(minima.points[kept], roots, shares)

    def draw(self, count: int, random: np.random.Generator) -> Real:
        modes = random.choice(len(self.shares), count, p=self.shares)
        normal = random.standard_normal((count, self.centres.shape[1]))
        student = normal / np.sqrt(random.chisquare(TAILS, (count, 1)) / TAILS)
        return np.asarray(self.centres[modes] + np.matvec(self.roots[modes], student))

    def log_density(self, points: Real) -> Real:
        """Return its logarithm [particle], less a constant."""
        dimensions = points.shape[1]
        standard = np.linalg.solve(self.roots, (points - self.centres[:, None]).swapaxes(1, 2))
        shape = -(TAILS + dimensions) / 2 * np.log1p(np.sum(standard**2, axis=1) / TAILS)
        size = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return np.asarray(logsumexp(shape + size[:, None], axis=0))


def _even_fraction(log_weights: Real) -> float:
    """Return the effective sample size over the number of particles."""
    effective = 2 * logsumexp(log_weights) - logsumexp(2 * log_weights)
    return float(np.exp(effective) / len(log_weights))


def _resampled(log_weights: Real, count: int, random: np.random.Generator) -> Index:
    """Return particles in proportion to their weights, by systematic resampling."""
    cumulative = np.cumsum(np.exp(log_weights - logsumexp(log_weights)))
    chosen = np.searchsorted(cumulative, (np.arange(count) + random.random()) / count)
    return random.permutation(np.minimum(chosen, len(log_weights) - 1))


def _inside(points: Real) -> Real:
    return points[((points >= 0) & (points <= 1)).all(axis=1)]


def draw_posterior(
    cost: Cost, minima: Minima, temperature: float, draws: int, random: np.random.Generator
) -> Real:
    """Return points [draw, parameter] from exp(−χ²/2T), which is zero outside the unit cube."""
    mixture = _Mixture.around(minima, temperature)
    count = max(LEAST_PARTICLES, PARTICLES_PER_DRAW * draws)
    points = _inside(mixture.draw(count, random))
    while len(points) < count:
        points = np.vstack([points, _inside(mixture.draw(count, random))])
    points = points[:count]

    def log_ratio(points: Real) -> Real:
        """Of the posterior to the mixture."""
        return -cost(points) / (2 * temperature) - mixture.log_density(points)

    ratios, progress = log_ratio(points), 0.0  # the particles follow mixture × ratio^progress
    for stage in range(1, MAX_STAGES + 1):
        advance = 1 - progress
        if _even_fraction(advance * ratios) < EVEN_FRACTION and stage < MAX_STAGES:
            advance = brentq(lambda a, r=ratios: _even_fraction(a * r) - EVEN_FRACTION, 0, advance)
        is_last = advance == 1 - progress
        if is_last and stage == 1:
            return points[_resampled(ratios, draws, random)]
        chosen = _resampled(advance * ratios, count, random)
        points, ratios, progress = points[chosen], ratios[chosen], progress + advance

        # Differences between particles follow a curved valley, and jump between minima
        # (ter Braak, "A Markov Chain Monte Carlo version of the genetic algorithm Differential
        # Evolution").
        for _ in range(MOVES):
            lengths = np.exp(random.uniform(np.log(0.03), 0, (count, 1)))
            trials = points + lengths * (random.permutation(points) - random.permutation(points))
            inside = np.flatnonzero(((trials >= 0) & (trials <= 1)).all(axis=1))
            trial_ratios = log_ratio(trials[inside])
            gain = progress * (trial_ratios - ratios[inside])
            gain += mixture.log_density(trials[inside]) - mixture.log_density(points[inside])
            taken = np.log(random.random(len(inside))) < gain
            points[inside[taken]], ratios[inside[taken]] = (
                trials[inside[taken]],
                trial_ratios[taken],
            )
        if is_last:
            break
    return points[:draws]
