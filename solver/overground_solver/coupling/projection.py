"""The first half of the reduction: a small basis for the field that the ground returns.

Over a range of grounds that field stays in a tiny subspace A, and the antenna answers it with
F = tA. Projecting on those, with plain transposes, makes the error quadratic in that of the basis.
This is equations (14) to (16) of docs/method.md.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from overground_solver.common import Complex
from overground_solver.coupling.dense import Channel

ENTRIES_AT_ONCE = 2**22  # of the matrices N that are solved together, which is 64 MB

GROWTH_SEEDS = range(100, 180)  # one for each round; a basis is usually complete within ten
RICH_MARGIN = 3e-2  # the rich basis stands in for the dense solve, so it errs this much less
ROUND_RANGE = 3e-3  # a round adds the directions that are at least this part of its largest
NOISE_FLOOR = 1e-10  # of the largest residual ever seen; smaller directions are rounding

TYPICAL_GROUNDS = 8  # whose matrices N give the norm in which components are ranked
LEAST_WEIGHT = 1e-12  # of that norm's largest, so that it can be inverted
NEGLIGIBLE_COMPONENT = 1e-3  # of the budget; weaker components are not even tried


class Solution(NamedTuple):
    echoes: Complex  # [case, source, source]
    coefficients: Complex  # x[case, basis vector, source]


def _solve(matrices: Complex, rank: int, sources: int) -> Solution:
    """Solve (14) in the first `rank` basis vectors of matrices[case], which are N of (15)."""
    among_basis = matrices[:, :rank, :rank]
    basis_to_sources = matrices[:, :rank, -sources:]
    sources_to_basis = matrices[:, -sources:, :rank]
    among_sources = matrices[:, -sources:, -sources:]
    x = np.asarray(-np.linalg.solve(among_basis, basis_to_sources), complex)
    return Solution(-among_sources - sources_to_basis @ x, x)


@dataclass(frozen=True, eq=False)
class Projection:
    """A channel in a basis: N = constant − Σ g[j]·table[j], with the sources after the basis."""

    constant: Complex
    table: Complex
    sources: int

    @classmethod
    def onto(cls, channel: Channel, incoming: Complex, outgoing: Complex) -> "Projection":
        """Return N of (15) for the basis A = `incoming` and F = `outgoing`."""
        sources = channel.source.shape[1]
        constant = np.pad(incoming.T @ outgoing, (0, sources))
        table = channel.operator.table(np.hstack([outgoing, channel.source]))
        # AᵀF = AᵀtA is symmetric but for rounding, and the kernel reads only one triangle.
        return cls((constant + constant.T) / 2, table, sources)

    @property
    def rank(self) -> int:
        return len(self.constant) - self.sources

    def matrices(self, g: Complex) -> Complex:
        """Return N[case] for g[factor, case]."""
        return np.asarray(self.constant - np.tensordot(g.T, self.table, 1))

    def solve(self, g: Complex) -> Solution:
        step = max(1, ENTRIES_AT_ONCE // self.constant.size)
        parts = [
            _solve(self.matrices(g[:, start : start + step]), self.rank, self.sources)
            for start in range(0, g.shape[1], step)
        ]
        echoes = np.concatenate([part.echoes for part in parts])
        return Solution(echoes, np.concatenate([part.coefficients for part in parts]))

    def within(self, vectors: Complex) -> "Projection":
        """Return the projection on vectors[basis vector, new basis vector]."""
        change = np.zeros((len(self.constant), vectors.shape[1] + self.sources), complex)
        change[: self.rank, : -self.sources] = vectors
        change[self.rank :, -self.sources :] = np.eye(self.sources)
        constant = change.T @ self.constant @ change
        return Projection(constant, change.T @ self.table @ change, self.sources)


def rich_projection(
    channel: Channel, draw_factors: Callable[[int], Complex], budget: float
) -> Projection:
    """Grow a basis until it gives the echoes of fresh grounds far better than the budget.

    Each round solves a batch, `draw_factors(seed)`, in the basis so far, and adds the main
    directions of what that leaves out. No large system is ever factored.
    """
    waves, sources = channel.source.shape
    incoming = np.empty((waves, 0), complex)
    outgoing = np.empty((waves, 0), complex)  # its columns are orthonormal
    noise = 0.0
    for seed in GROWTH_SEEDS:
        projection = Projection.onto(channel, incoming, outgoing)
        g = draw_factors(seed)
        # From here on, there is one column for each case and source.
        x = np.hstack(list(projection.solve(g).coefficients))
        radiated = outgoing @ x + np.tile(channel.source, g.shape[1])
        returned = channel.operator.apply(np.repeat(g, sources, axis=1), radiated)
        missed_incoming = returned - incoming @ x
        missed_outgoing = channel.transition @ missed_incoming
        echo_errors = abs(np.sum(missed_incoming * missed_outgoing, axis=0))  # rᵀtr in (16)
        if echo_errors.max() < RICH_MARGIN * budget:
            break
        for _ in range(2):  # Gram–Schmidt needs a second pass to be orthogonal to rounding
            overlap = outgoing.conj().T @ missed_outgoing
            missed_incoming = missed_incoming - incoming @ overlap
            missed_outgoing = missed_outgoing - outgoing @ overlap
        directions, sizes, mixtures = np.linalg.svd(missed_outgoing, full_matrices=False)
        noise = max(noise, NOISE_FLOOR * sizes[0])
        kept = np.flatnonzero(sizes > max(noise, ROUND_RANGE * sizes[0]))
        if not len(kept):
            break
        # The same mixture of columns extends both, so that F = tA still holds.
        incoming = np.hstack([incoming, missed_incoming @ mixtures[kept].conj().T / sizes[kept]])
        outgoing = np.hstack([outgoing, directions[:, kept]])
    return projection


def _principal_directions(rich: Projection, g: Complex, x: Complex, budget: float) -> Complex:
    """The principal components of the solutions x[case], as columns, the most important first."""
    # Leaving out e changes an echo by about eᵀNe (16), so they are ranked in the norm of |N|.
    typical = rich.matrices(g[:, -TYPICAL_GROUNDS:])[:, : rich.rank, : rich.rank]
    _, weights, axes = np.linalg.svd(np.vstack(list(typical)), full_matrices=False)
    root_weights = np.sqrt(weights + LEAST_WEIGHT * weights[0])[:, None]
    weighted = root_weights * axes @ np.hstack(list(x))
    components, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
    directions = axes.conj().T @ (components / root_weights)
    return np.asarray(directions[:, sizes**2 > NEGLIGIBLE_COMPONENT * budget])


def smallest_projection(rich: Projection, g: Complex, budget: float) -> Projection:
    """Return as few principal components as keep the echoes of these grounds within the budget."""
    if not rich.rank:
        return rich
    expected = rich.solve(g)
    directions = _principal_directions(rich, g, expected.coefficients, budget)
    matrices = rich.within(directions).matrices(g)

    def suffices(rank: int) -> bool:
        echoes = _solve(matrices, rank, rich.sources).echoes
        return bool(abs(echoes - expected.echoes).max() <= budget)

    rank = bisect_left(range(directions.shape[1]), True, key=suffices)
    return rich.within(directions[:, :rank])
