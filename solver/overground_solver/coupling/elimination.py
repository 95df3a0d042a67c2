"""Compiled assembly and solution of LANES small symmetric systems at once.

`rows[i·(i + 1)/2 + j]` holds entry (i, j ≤ i) of N = [[AᵀF − FᵀWF, −FᵀWT], [·, −TᵀWT]]. Eliminating its first
`rank` unknowns leaves minus the echo in the last block. N is complex, so a pivot near zero would need two
numbers to vanish at once; no pivoting is done.
"""

from overground_solver.common import Array
from overground_solver.lanes import LANES, add, copy, inline, kernel, load, reciprocal, scale, store


@inline
def _start(row: int) -> int:
    return row * (row + 1) // 2


@kernel
def assemble(table: Array, counts: Array, g: Array, rows: Array) -> None:
    """rows = table @ [g_TE, g_TM at node 0, ..., 1], where an entry uses only its first `counts` nodes."""
    for entry in range(len(table)):
        own, out, count = table[entry], rows[entry], counts[entry]
        constant = own[-1]
        for lane in range(LANES):
            store(out, 0, lane, constant)
        for node in range(0, count - 1, 2):  # two at a time, to store half as often
            a, b, c, d = own[2 * node], own[2 * node + 1], own[2 * node + 2], own[2 * node + 3]
            first, second = g[node], g[node + 1]
            for lane in range(LANES):
                total = load(out, 0, lane) + a * load(first, 0, lane) + b * load(first, 1, lane)
                store(out, 0, lane, total + c * load(second, 0, lane) + d * load(second, 1, lane))
        if count % 2:
            a, b, last = own[2 * count - 2], own[2 * count - 1], g[count - 1]
            for lane in range(LANES):
                add(out, 0, lane, a * load(last, 0, lane) + b * load(last, 1, lane))


@kernel
def spread(table: Array, counts: Array, rows: Array, seeds: Array) -> None:
    """The transpose of `assemble`: from ∂echo/∂(each entry of N) to ∂echo/∂g."""
    seeds[:] = 0
    for entry in range(0, len(table), 2):
        after = min(entry + 1, len(table) - 1)
        first, second, share = (
            rows[entry],
            rows[after],
            after - entry,
        )  # an odd last entry is counted once
        for node in range(max(counts[entry], counts[after])):
            a, b, out = table[entry, 2 * node], table[entry, 2 * node + 1], seeds[node]
            c, d = share * table[after, 2 * node], share * table[after, 2 * node + 1]
            for lane in range(LANES):
                u, v = load(first, 0, lane), load(second, 0, lane)
                store(out, 0, lane, load(out, 0, lane) + a * u + c * v)
                store(out, 1, lane, load(out, 1, lane) + b * u + d * v)


@kernel
def eliminate(rows: Array, size: int, rank: int, work: Array, total: Array, echoes: Array) -> None:
    """Factor N = L D Lᵀ as far as `rank`, leaving L in place; echoes[pair, lane] gets the rest, negated.

    Sums are made in the row `total`: the compiler does not vectorise between rows of one array.
    """
    for i in range(size):
        for j in range(i + 1):
            entry, other, done = rows[_start(i) + j], _start(j), min(j, rank)
            copy(entry, total)
            # `work` holds L·D of row i, and earlier rows hold L.
            for pivot in range(0, done - 1, 2):
                a, b, c, d = (
                    work[pivot],
                    rows[other + pivot],
                    work[pivot + 1],
                    rows[other + pivot + 1],
                )
                for lane in range(LANES):
                    part = load(total, 0, lane) - load(a, 0, lane) * load(b, 0, lane)
                    store(total, 0, lane, part - load(c, 0, lane) * load(d, 0, lane))
            if done % 2:
                a, b = work[done - 1], rows[other + done - 1]
                for lane in range(LANES):
                    add(total, 0, lane, -load(a, 0, lane) * load(b, 0, lane))
            if j < min(i, rank):
                copy(total, work[j])
                inverse = rows[other + j]
                for lane in range(LANES):
                    store(total, 0, lane, load(total, 0, lane) * load(inverse, 0, lane))
                copy(total, entry)
            elif j < rank:
                for lane in range(LANES):
                    store(entry, 0, lane, reciprocal(load(total, 0, lane)))
            else:
                out = echoes[_start(i - rank) + j - rank]
                for lane in range(LANES):
                    out[lane] = -load(total, 0, lane)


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
    """∂(echo between two sources)/∂(each entry of N)."""
    for i in range(len(first)):
        for j in range(i + 1):
            out, weight = rows[_start(i) + j], -0.5 if i == j else -1.0
            a, b, c, d = first[i], second[j], first[j], second[i]
            for lane in range(LANES):
                product = load(a, 0, lane) * load(b, 0, lane) + load(c, 0, lane) * load(d, 0, lane)
                store(out, 0, lane, scale(weight, product))
