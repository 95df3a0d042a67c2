"""The second half of the reduction: the ground's factor from its values at a few nodes.

The path needs many nodes because the antenna's factor oscillates. The ground's factor g is smooth,
so it is interpolated, and the whole rule is folded into a table: equation (18) of docs/method.md.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from overground_solver.common import Complex, Index
from overground_solver.coupling.dense import Dense
from overground_solver.coupling.projection import Projection, smallest_projection
from overground_solver.coupling.reduced import Block, Reduced

LEAST_NODE_WEIGHT = 1e-200  # so that a node which no echo feels can still be divided by
# A term's effect is averaged over the cases in this power, which leans towards the worst cases
# and is still one matrix product.
EFFECT_POWER = 4
TRIAL_THRESHOLDS = 0.7 ** np.arange(20)  # of the budget, below which a term is dropped


@dataclass(frozen=True, eq=False)
class _Triangle:
    """The lower triangle of one channel's N, which is all that the kernel assembles.

    constant:       [entry].
    table:          [TE or TM, node, entry]; N = constant − Σ g·table.
    sensitivities:  [pair of sources, case, entry], ∂echo/∂entry but for its sign.
    """

    constant: Complex
    table: Complex
    sensitivities: Complex

    @classmethod
    def of(cls, projection: Projection, g: Complex) -> "_Triangle":
        sources = projection.sources
        x = projection.solve(g).coefficients
        y = np.concatenate(
            [x, np.broadcast_to(np.eye(sources), (len(x), sources, sources))], axis=1
        )
        i, j = np.tril_indices(len(projection.constant))
        # By (17). An entry off the diagonal stands twice in N.
        products = [
            y[:, i, a] * y[:, j, b] + y[:, j, a] * y[:, i, b]
            for a, b in zip(*np.tril_indices(sources), strict=True)
        ]
        sensitivities = np.array(products) / np.where(i == j, 2, 1)
        table = projection.table[:, i, j].reshape(2, len(g) // 2, -1)
        return cls(projection.constant[i, j], table, sensitivities)

    def slopes(self) -> Complex:
        """Return ∂echo/∂g as [pair of sources, case, TE or TM, node]."""
        return np.tensordot(self.sensitivities, self.table, (2, 2))


@dataclass(frozen=True, eq=False)
class _Series:
    """g[case, TE or TM, node] ≈ amplitudes[case, TE or TM, term] @ shapes[term, node].

    shapes[:, nodes] is upper triangular, so the first n terms follow from g at the first n `nodes`.
    """

    nodes: Index
    amplitudes: Complex
    shapes: Complex


def _shortest_series(slopes: list[Complex], g: Complex, budget: float) -> _Series:
    """Choose the nodes by pivoted QR. Each of `slopes` is one echo's ∂echo/∂g."""
    node_count = len(g) // 2
    # Weighted by how much any echo feels each node, the pivots come in the order of importance.
    weights = np.max([abs(slope).max(axis=(0, 1)) for slope in slopes], axis=0) + LEAST_NODE_WEIGHT
    samples = g.T.reshape(-1, node_count) * weights
    amplitudes, triangle, pivots = qr(samples, mode="economic", pivoting=True, check_finite=False)
    shapes = triangle[:, np.argsort(pivots)] / weights
    # To first order, leaving out the terms from n on changes an echo by the sum of their effects.
    errors = np.zeros(len(shapes))
    for slope in slopes:
        by_polarisation = slope.reshape(-1, node_count) @ shapes.T * amplitudes
        effects = by_polarisation.reshape(-1, 2, len(shapes)).sum(axis=1)  # [case, term]
        tails = np.cumsum(effects[:, ::-1], axis=1)[:, ::-1]
        errors = np.maximum(errors, abs(tails).max(axis=0))
    count = int(np.flatnonzero(errors > budget).max(initial=0)) + 1
    return _Series(pivots[:count], amplitudes[:, :count].reshape(-1, 2, count), shapes[:count])


def _pruned(table: Complex, amplitudes: Complex, sensitivities: Complex, budget: float) -> Complex:
    """Return table[TE or TM, term, entry] with each entry's series cut where no echo feels it."""
    term_sizes = abs(amplitudes).transpose(1, 2, 0) ** EFFECT_POWER  # [TE or TM, term, case]
    entry_weights = abs(sensitivities).max(axis=0) ** EFFECT_POWER  # [case, entry]
    effects = ((term_sizes @ entry_weights) ** (1 / EFFECT_POWER) * abs(table)).sum(axis=0)
    # A series may lose only its end, so a term counts as much as the largest from it on.
    importance = np.maximum.accumulate(effects[::-1], axis=0)[::-1]

    def suffices(threshold: float) -> bool:
        lost = np.tensordot(amplitudes, table * (importance < threshold), 2)  # [case, entry]
        return bool(abs((sensitivities * lost).sum(axis=2)).max() <= budget)

    trials = (budget * TRIAL_THRESHOLDS).tolist()
    threshold = [*trials, 0][bisect_left(trials, True, key=suffices)]
    return np.asarray(table * (importance >= threshold))


def _kernel_table(triangle: _Triangle, series: _Series, budget: float) -> Complex:
    """Return `Block.table`, which takes g at the series' nodes and no longer its amplitudes."""
    by_term = series.shapes @ triangle.table
    table = _pruned(by_term, series.amplitudes, triangle.sensitivities, budget)
    if table.any():  # a ground with no contrast has no series
        at_nodes = series.shapes[:, series.nodes]
        table = np.array([solve_triangular(at_nodes, polarisation) for polarisation in table])
    by_entry = table.transpose(2, 1, 0).reshape(len(triangle.constant), -1)
    return np.ascontiguousarray(np.column_stack([-by_entry, triangle.constant]))


def compressed(dense: Dense, rich: list[Projection], g: Complex, budget: float) -> Reduced:
    """Return the smallest model for the grounds g[factor, case], given each channel's rich basis.

    The basis may change an echo by the budget; the choice of nodes and the pruning, by half each.
    """
    triangles = [_Triangle.of(smallest_projection(basis, g, budget), g) for basis in rich]
    slopes = [slope for triangle in triangles for slope in triangle.slopes()]
    series = _shortest_series(slopes, g, budget / 2)
    blocks = [
        Block(_kernel_table(triangle, series, budget / 2), channel.mixing)
        for triangle, channel in zip(triangles, dense.channels, strict=True)
    ]
    return Reduced(dense.k, dense.cosines[series.nodes], dense.depth, dense.s_free, blocks)
