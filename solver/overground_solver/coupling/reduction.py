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
from overground_solver.coupling.bands import Banded
from overground_solver.coupling.dense import Channel, Dense
from overground_solver.coupling.reduced import Block, Reduced
from overground_solver.ground.model import Ground
from overground_solver.ground.stack import Stack

_DRAWS = 512
_WORTH_A_BAND = 1500  # Reduced.cost; a cheaper model gains less than sorting the cases costs
_BAND_RATIO = (
    2**0.9
)  # no round number, so that a finite difference at a round height never spans two bands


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
            _solved(self.matrices(g[:, i : i + step]), self.rank, self.sources)
            for i in range(0, g.shape[1], step)
        ]
        return np.concatenate([echoes for echoes, _ in parts]), np.concatenate(
            [x for _, x in parts]
        )

    def within(self, vectors: Array) -> "_Projection":
        change = np.zeros((len(self.constant), vectors.shape[1] + self.sources), complex)
        change[: self.rank, : -self.sources], change[self.rank :, -self.sources :] = (
            vectors,
            np.eye(self.sources),
        )
        return _Projection(
            change.T @ self.constant @ change, change.T @ self.table @ change, self.sources
        )


def _rich_projection(
    channel: Channel, batches: Callable[[int], Array], budget: float
) -> _Projection:
    """Grow a basis until it solves fresh grounds far better than needed. No large system is factored.

    Each round solves a batch in the basis so far, and adds the main directions of the residuals.
    """
    size, sources = channel.source.shape
    incoming, outgoing = np.empty((size, 0), complex), np.empty((size, 0), complex)
    floor = 0.0
    for seed in range(100, 180):
        vectors = np.hstack([outgoing, channel.source])
        constant = np.pad(incoming.T @ outgoing, (0, sources))
        projection = _Projection(
            (constant + constant.T) / 2, channel.operator.table(vectors), sources
        )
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


def _sensitivities(projection: _Projection, g: Array) -> Array:
    """∂echo/∂(each entry of N's lower triangle), up to its sign, as [pair of sources, case, entry]."""
    x, sources = projection.solve(g)[1], projection.sources
    y = np.concatenate([x, np.broadcast_to(np.eye(sources), (len(x), sources, sources))], axis=1)
    i, j = np.tril_indices(y.shape[1])
    products = [
        y[:, i, a] * y[:, j, b] + y[:, j, a] * y[:, i, b]
        for a, b in zip(*np.tril_indices(sources), strict=True)
    ]
    return np.asarray(np.array(products) / np.where(i == j, 2, 1))


@dataclass(frozen=True, eq=False)
class _Skeleton:
    """The ground's factor as a short series, whose first n terms follow from its values at the first n nodes.

    g[case, TE or TM, :] ≈ amplitudes[case, TE or TM, term] @ shapes[term, :].
    """

    nodes: Array
    amplitudes: Array
    shapes: Array


def _fewest_nodes(slopes: list[Array], g: Array, budget: float) -> _Skeleton:
    """By pivoted QR. Each of `slopes` is ∂echo/∂g[case, TE or TM, node] for one pair of sources."""
    count = len(g) // 2
    weights = np.max([abs(slope).max(axis=(0, 1)) for slope in slopes], axis=0) + 1e-200
    samples = g.T.reshape(-1, count) * weights
    orthogonal, triangle, order = qr(samples, mode="economic", pivoting=True, check_finite=False)
    shapes = triangle[:, np.argsort(order)] / weights
    # Leaving out pivots from K on changes each echo by the sum of their terms, to first order.
    errors = np.zeros(len(triangle))
    for slope in slopes:
        terms = (slope.reshape(-1, count) @ shapes.T * orthogonal).reshape(-1, 2, len(triangle))
        errors = np.maximum(
            errors, abs(np.cumsum(terms.sum(axis=1)[:, ::-1], axis=1)).max(axis=0)[::-1]
        )
    kept = int(np.flatnonzero(errors > budget).max(initial=0)) + 1
    return _Skeleton(order[:kept], orthogonal[:, :kept].reshape(-1, 2, kept), shapes[:kept])


def _graded(table: Array, amplitudes: Array, sensitivities: Array, budget: float) -> Array:
    """table[TE or TM, term, entry] with each entry's series cut where the echoes no longer feel it."""
    felt = (abs(amplitudes).transpose(1, 2, 0) ** 4 @ abs(sensitivities).max(axis=0) ** 4) ** 0.25
    tails = np.maximum.accumulate((felt * abs(table)).sum(axis=0)[::-1], axis=0)[::-1]
    limits = budget * 0.7 ** np.arange(20)

    def suffices(limit: float) -> bool:
        lost = np.tensordot(amplitudes, table * (tails < limit), 2)
        return bool(abs((sensitivities * lost).sum(axis=2)).max() <= budget)

    return np.asarray(
        table * (tails >= np.append(limits, 0)[bisect_left(limits.tolist(), True, key=suffices)])
    )


def _compressed(dense: Dense, rich: list[_Projection], g: Array, budget: float) -> Reduced:
    small = [_smallest(projection, g, budget) for projection in rich]
    lower = [np.tril_indices(len(projection.constant)) for projection in small]
    tables = [
        p.table[:, i, j].reshape(2, len(g) // 2, -1) for p, (i, j) in zip(small, lower, strict=True)
    ]
    sensitivities = [_sensitivities(projection, g) for projection in small]
    slopes = [
        np.tensordot(s, table, (2, 2)) for s, table in zip(sensitivities, tables, strict=True)
    ]
    skeleton, blocks = _fewest_nodes(list(np.concatenate(slopes)), g, budget / 2), []
    for channel, projection, entries, table, own in zip(
        dense.channels, small, lower, tables, sensitivities, strict=True
    ):
        table = _graded(skeleton.shapes @ table, skeleton.amplitudes, own, budget / 2)
        if table.any():  # a ground with no contrast has no series
            table = np.array(
                [solve_triangular(skeleton.shapes[:, skeleton.nodes], part) for part in table]
            )
        columns = [
            -table.transpose(2, 1, 0).reshape(table.shape[2], -1),
            projection.constant[entries],
        ]
        blocks.append(Block(np.ascontiguousarray(np.column_stack(columns)), channel.mixing))
    return Reduced(dense.k, dense.cosines[skeleton.nodes], dense.depth, dense.s_free, blocks)


def _checked(
    dense: Dense, rich: list[_Projection], reduced: Reduced, stack: Stack, heights: Array
) -> tuple[Array, Array]:
    """Each case's Γᶜ and its error. The rich basis stands in for the dense solve."""
    g, found = dense.factors(stack, heights), reduced(stack, heights[None])[0]
    expected = dense.s_free + sum(
        c.at_ports(p.solve(g)[0]) for p, c in zip(rich, dense.channels, strict=True)
    )
    return found, abs(found - expected).max(axis=(1, 2))


def reduce(dense: Dense, ground: Ground, frequency: float, tolerance: float) -> Banded:
    """The fast path for the ground's ranges. Its error on fresh grounds is in errors["reduction"]."""

    def factors(count: int, seed: int, within: Ground = ground) -> Array:
        return dense.factors(*within.draw(frequency, count, seed))

    if not dense.channels:
        return Banded(
            [Reduced(dense.k, dense.cosines[:1], dense.depth, dense.s_free, [])],
            np.empty(0),
            dense.error_estimates,
        )
    # An error of e in every echo of every channel changes an S-parameter by at most e·reach.
    reach = np.max(
        sum(np.outer(*(abs(channel.mixing).sum(axis=0),) * 2) / 2 for channel in dense.channels)
    )
    for attempt in range(
        len(ground.ranges) > 5, 3
    ):  # the first attempt has too few draws for many parameters
        budget, count = tolerance / reach / 8 / 4**attempt, _DRAWS * 3**attempt
        rich = [
            _rich_projection(c, partial(factors, 32 * 2**attempt), budget) for c in dense.channels
        ]
        whole = _compressed(dense, rich, factors(count, 10 + attempt), budget)
        stack, heights = ground.draw(frequency, 2 * _DRAWS, 20 + attempt)
        found, misses = _checked(dense, rich, whole, stack, heights)
        # The dense solve itself checks the worst case and the strongest echo.
        tried = np.unique([misses.argmax(), abs(found - dense.s_free).max(axis=(1, 2)).argmax()])
        error = np.max(
            [misses.max(), abs(dense(stack[tried], heights[None, tried])[0] - found[tried]).max()]
        )
        if error <= tolerance / 2:
            break

    bands, edges, (distance, furthest) = (
        [whole],
        np.empty(0),
        np.subtract(ground.height_span, dense.depth),
    )
    while bands[-1].cost > _WORTH_A_BAND and (distance := _BAND_RATIO * distance) < 0.8 * furthest:
        upper = ground.above(edge := dense.depth + distance)
        band = _compressed(dense, rich, factors(count, 30, upper), budget)
        if band.cost < 0.75 * bands[-1].cost:
            miss = _checked(dense, rich, band, *upper.draw(frequency, 2 * _DRAWS, 40))[1].max()
            if miss <= tolerance / 2:
                bands, edges, error = (
                    [*bands, band],
                    np.append(edges, edge),
                    np.maximum(error, miss),
                )
    return Banded(bands, edges, dense.error_estimates | {"reduction": float(error)})
