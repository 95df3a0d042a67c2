"""Compiled solution of LANES small symmetric systems at once.

`rows[i·(i + 1)/2 + j]` holds entry (i, j ≤ i) of N = [[AᵀF − FᵀWF, −FᵀWT], [·, −TᵀWT]]. Eliminating its first
`rank` unknowns leaves minus the echo in the last block. N is complex, so a pivot near zero would need two
numbers to vanish at once; no pivoting is done.
"""

from overground_solver.common import Array
from overground_solver.lanes import LANES, add, inline, kernel, load, reciprocal, scale, store


@inline
def _start(row: int) -> int:
    return row * (row + 1) // 2


@kernel
def eliminate(rows: Array, size: int, rank: int, work: Array, echoes: Array) -> None:
    """Factor N = L D Lᵀ as far as `rank`, leaving L in place; echoes[pair, lane] gets the rest, negated."""
    for i in range(size):
        own = _start(i)
        for j in range(i + 1):
            entry, other = rows[own + j], _start(j)
            for pivot in range(min(j, rank)):
                # Entries of row i still hold L·D, and those of earlier rows hold L.
                scaled, plain = work[pivot], rows[other + pivot]
                for lane in range(LANES):
                    add(entry, 0, lane, -load(scaled, 0, lane) * load(plain, 0, lane))
            if j < min(i, rank):
                scaled, inverse = work[j], rows[other + j]
                for lane in range(LANES):
                    store(scaled, 0, lane, load(entry, 0, lane))
                    store(entry, 0, lane, load(entry, 0, lane) * load(inverse, 0, lane))
            elif j < rank:
                for lane in range(LANES):
                    store(entry, 0, lane, reciprocal(load(entry, 0, lane)))
            else:
                out = echoes[_start(i - rank) + j - rank]
                for lane in range(LANES):
                    out[lane] = -load(entry, 0, lane)


@kernel
def back_substitute(rows: Array, size: int, rank: int, solutions: Array) -> None:
    """solutions[source] becomes y = [x; unit vector], for which the echo is −yᵀNy."""
    solutions[:] = 0
    for source in range(size - rank):
        y = solutions[source]
        y[rank + source, :LANES] = 1
        for j in range(rank - 1, -1, -1):
            out = y[j]
            for i in range(j + 1, size):
                factor, known = rows[_start(i) + j], y[i]
                for lane in range(LANES):
                    add(out, 0, lane, -load(factor, 0, lane) * load(known, 0, lane))


@kernel
def sensitivity(first: Array, second: Array, rows: Array) -> None:
    """The conjugate of ∂(echo between two sources)/∂(each entry of N)."""
    for i in range(len(first)):
        for j in range(i + 1):
            out, weight = rows[_start(i) + j], -0.5 if i == j else -1.0
            a, b, c, d = first[i], second[j], first[j], second[i]
            for lane in range(LANES):
                product = load(a, 0, lane) * load(b, 0, lane) + load(c, 0, lane) * load(d, 0, lane)
                store(out, 0, lane, scale(weight, product.conjugate()))
