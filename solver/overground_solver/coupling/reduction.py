"""From the dense equation to the fast path: a small basis, a few nodes, and a check of both.

The field that a range of grounds returns to the antenna stays in a tiny subspace A, and the antenna answers
it with F = tA. Projecting on those (with plain transposes) makes the error quadratic in that of the basis.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import qr, solve_triangular

from overground_solver.common import Array
from overground_solver.coupling.dense import Channel, Dense
from overground_solver.coupling.reduced import Block, Reduced
from overground_solver.ground.model import Ground

_DRAWS = 512


def _solved(n: Array, rank: int, sources: int) -> tuple[Array, Array]:
    x = -np.linalg.solve(n[:, :rank, :rank], n[:, :rank, -sources:])
    return -n[:, -sources:, -sources:] - n[:, -sources:, :rank] @ x, x


@dataclass(frozen=True, eq=False)
class _Projection:
    """N = constant − Σ g[j]·table[j], with the basis first and the sources last."""

    constant: Array
    table: Array
    sources: int

    @property
    def rank(self) -> int:
        return len(self.constant) - self.sources

    def matrices(self, g: Array) -> Array:
        return np.asarray(self.constant - np.tensordot(g.T, self.table, 1))

    def solve(self, g: Array) -> tuple[Array, Array]:
        """The echoes [case, source, source], and the coefficients x[case, basis, source]."""
        step = max(1, 2**22 // self.constant.size)
        parts = [
            _solved(self.matrices(g[:, i : i + step]), self.rank, self.sources) for i in range(0, g.shape[1], step)
        ]
        return np.concatenate([echoes for echoes, _ in parts]), np.concatenate([x for _, x in parts])

    def within(self, vectors: Array) -> "_Projection":
        change = np.zeros((len(self.constant), vectors.shape[1] + self.sources), complex)
        change[: self.rank, : -self.sources], change[self.rank :, -self.sources :] = (
            vectors,
            np.eye(self.sources),
        )
        return _Projection(change.T @ self.constant @ change, change.T @ self.table @ change, self.sources)


def _rich_projection(channel: Channel, batches: Callable[[int], Array], budget: float) -> _Projection:
    """Grow a basis until it solves fresh grounds far better than needed. No large system is factored.

    Each round solves a batch in the basis so far, and adds the main directions of the residuals.
    """
    size, sources = channel.source.shape
    incoming, outgoing = np.empty((size, 0), complex), np.empty((size, 0), complex)
    floor = 0.0
    for seed in range(100, 180):
        vectors = np.hstack([outgoing, channel.source])
        constant = np.pad(incoming.T @ outgoing, (0, sources))
        projection = _Projection((constant + constant.T) / 2, channel.operator.table(vectors), sources)
        g = batches(seed)
        x = np.hstack(list(projection.solve(g)[1]))
        fields = outgoing @ x + np.tile(channel.source, g.shape[1])
        missing = channel.operator.apply(np.repeat(g, sources, axis=1), fields) - incoming @ x
        residual = channel.transition @ missing
        if abs(np.sum(missing * residual, axis=0)).max() < 3e-2 * budget:
            break
        for _ in range(2):
            overlap = outgoing.conj().T @ residual
            missing, residual = missing - incoming @ overlap, residual - outgoing @ overlap
        directions, sizes, mixture = np.linalg.svd(residual, full_matrices=False)
        floor = max(floor, 1e-10 * sizes[0])
        kept = np.flatnonzero(sizes > max(floor, 3e-3 * sizes[0]))
        if not len(kept):
            break
        incoming = np.hstack([incoming, missing @ mixture[kept].conj().T / sizes[kept]])
        outgoing = np.hstack([outgoing, directions[:, kept]])
    return projection


def _smallest(rich: _Projection, g: Array, budget: float) -> _Projection:
    """The leading principal components of the solutions, as few as keep every echo within the budget."""
    if not rich.rank:
        return rich
    echoes, x = rich.solve(g)
    # Leaving out e changes an echo by about eᵀNe, so the components are taken in the norm of a typical |N|.
    typical = np.vstack(list(rich.matrices(g[:, -8:])[:, : rich.rank, : rich.rank]))
    _, sizes, axes = np.linalg.svd(typical, full_matrices=False)
    root = np.sqrt(sizes + 1e-12 * sizes[0])[:, None]
    components, energies, _ = np.linalg.svd(root * axes @ np.hstack(list(x)), full_matrices=False)
    directions = (axes.conj().T @ (components / root))[:, energies**2 > 1e-3 * budget]
    n = rich.within(directions).matrices(g)

    def suffices(rank: int) -> bool:
        return bool(abs(_solved(n, rank, rich.sources)[0] - echoes).max() <= budget)

    return rich.within(directions[:, : bisect_left(range(directions.shape[1]), True, key=suffices)])


def _fewest_nodes(projections: list[_Projection], g: Array, budget: float) -> tuple[Array, Array]:
    """Nodes, and the matrix that interpolates the ground's factor from them to all nodes (by pivoted QR)."""
    count = len(g) // 2
    slopes = []  # ∂echo/∂g[j] for each case and pair of sources
    for projection in projections:
        x = projection.solve(g)[1]
        y = np.concatenate(
            [x, np.broadcast_to(np.eye(projection.sources), (len(x), *(projection.sources,) * 2))], axis=1
        )
        for a, b in zip(*np.tril_indices(projection.sources), strict=True):
            products = (y[:, :, None, a] * y[:, None, :, b]).reshape(len(y), -1)
            slopes.append((products @ projection.table.reshape(len(g), -1).T).reshape(-1, 2, count))
    weights = np.max([abs(slope).max(axis=(0, 1)) for slope in slopes], axis=0) + 1e-200
    samples = g.T.reshape(-1, count) * weights
    orthogonal, triangle, order = qr(samples, mode="economic", pivoting=True, check_finite=False)
    # Leaving out pivots from K on changes each echo by the sum of their terms, to first order.
    errors = np.zeros(len(triangle))
    for slope in slopes:
        terms = ((slope / weights).reshape(-1, count)[:, order] @ triangle.T * orthogonal).reshape(-1, 2, len(triangle))
        errors = np.maximum(errors, abs(np.cumsum(terms.sum(axis=1)[:, ::-1], axis=1)).max(axis=0)[::-1])
    kept = int(np.flatnonzero(errors > budget).max(initial=0)) + 1
    interpolation = np.zeros((kept, count), complex)
    if triangle[0, 0]:
        interpolation[:, order] = solve_triangular(triangle[:kept, :kept], triangle[:kept])
    return order[:kept], interpolation * weights[order[:kept], None] / weights


def _block(projection: _Projection, interpolation: Array, mixing: Array) -> Block:
    rows, columns = np.tril_indices(len(projection.constant))
    table = interpolation @ projection.table[:, rows, columns].reshape(2, interpolation.shape[1], -1)
    return Block(
        np.column_stack([-table.transpose(2, 1, 0).reshape(len(rows), -1), projection.constant[rows, columns]]),
        mixing,
    )


def reduce(dense: Dense, ground: Ground, frequency: float, tolerance: float) -> Reduced:
    """The fast path for the ground's ranges. Its error on fresh grounds is in errors["reduction"]."""

    def factors(count: int, seed: int) -> Array:
        return dense.factors(*ground.draw(frequency, count, seed))

    if not dense.channels:
        return Reduced(dense.k, dense.cosines[:1], dense.depth, dense.free, [], dense.errors)
    # An error of e in every echo of every channel changes an S-parameter by at most e·reach.
    reach = np.max(sum(np.outer(*(abs(channel.mixing).sum(axis=0),) * 2) / 2 for channel in dense.channels))
    for attempt in range(3):
        budget, count = tolerance / reach / 8 / 4**attempt, _DRAWS * 3**attempt
        rich = [_rich_projection(c, partial(factors, 32 * 2**attempt), budget) for c in dense.channels]
        g = factors(count, 10 + attempt)
        small = [_smallest(projection, g, budget) for projection in rich]
        nodes, interpolation = _fewest_nodes(small, g, budget / 2)
        blocks = [_block(p, interpolation, c.mixing) for p, c in zip(small, dense.channels, strict=True)]
        reduced = Reduced(dense.k, dense.cosines[nodes], dense.depth, dense.free, blocks)

        stack, heights = ground.draw(frequency, 2 * _DRAWS, 20 + attempt)
        g = dense.factors(stack, heights)
        expected = dense.free + sum(c.at_ports(p.solve(g)[0]) for p, c in zip(rich, dense.channels, strict=True))
        found = reduced(stack, heights[None])[0]
        errors = abs(found - expected).max(axis=(1, 2))
        # The rich basis stands in for the dense solve, except on the worst case and the strongest echo.
        tried = np.unique([errors.argmax(), abs(found - dense.free).max(axis=(1, 2)).argmax()])
        error = np.max([errors.max(), abs(dense(stack[tried], heights[None, tried])[0] - found[tried]).max()])
        reduced.errors = dense.errors | {"reduction": float(error)}
        if error <= tolerance / 2:
            break
    return reduced
