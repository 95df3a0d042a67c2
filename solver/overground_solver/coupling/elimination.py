"""Compiled assembly and solution of LANES small symmetric systems at once.

`entries[i·(i + 1)/2 + j]` is the row of entry (i, j ≤ i) of the matrix N in equation (15) of
docs/method.md. Eliminating its first `rank` unknowns leaves minus the echo in the last block. N is
complex, so a pivot near zero would need two numbers to vanish at once, and no pivoting is done.

The inner loops take two terms at a time, which halves the stores to memory.
"""

from overground_solver.common import Complex, Index, Real
from overground_solver.ground.fresnel import TE, TM
from overground_solver.lanes import LANES, add, copy, inline, kernel, load, reciprocal, scale, store


@inline
def _entry(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@kernel
def assemble(table: Complex, node_counts: Index, g: Real, entries: Real) -> None:
    """Make entries = table @ [g_TE, g_TM at node 0, ..., 1], each from its first few nodes."""
    for entry in range(len(table)):
        weights, out, count = table[entry], entries[entry], node_counts[entry]
        constant = weights[-1]
        for lane in range(LANES):
            store(out, 0, lane, constant)
        for node in range(0, count - 1, 2):
            first, second = g[node], g[node + 1]
            first_te, first_tm = weights[2 * node], weights[2 * node + 1]
            second_te, second_tm = weights[2 * node + 2], weights[2 * node + 3]
            for lane in range(LANES):
                total = load(out, 0, lane)
                total += first_te * load(first, TE, lane)
                total += first_tm * load(first, TM, lane)
                total += second_te * load(second, TE, lane)
                total += second_tm * load(second, TM, lane)
                store(out, 0, lane, total)
        if count % 2:
            last = g[count - 1]
            last_te, last_tm = weights[2 * count - 2], weights[2 * count - 1]
            for lane in range(LANES):
                add(out, 0, lane, last_te * load(last, TE, lane) + last_tm * load(last, TM, lane))


@kernel
def spread(table: Complex, node_counts: Index, by_entries: Real, by_g: Real) -> None:
    """Turn an echo's derivatives by the entries into those by g: the transpose of `assemble`."""
    by_g[:] = 0
    for entry in range(0, len(table), 2):
        partner = min(entry + 1, len(table) - 1)
        partner_counts = partner - entry  # 0 for an odd last entry, which is its own partner
        first, second = by_entries[entry], by_entries[partner]
        for node in range(max(node_counts[entry], node_counts[partner])):
            out = by_g[node]
            first_te, first_tm = table[entry, 2 * node], table[entry, 2 * node + 1]
            second_te = partner_counts * table[partner, 2 * node]
            second_tm = partner_counts * table[partner, 2 * node + 1]
            for lane in range(LANES):
                by_first, by_second = load(first, 0, lane), load(second, 0, lane)
                by_te = load(out, TE, lane) + first_te * by_first + second_te * by_second
                by_tm = load(out, TM, lane) + first_tm * by_first + second_tm * by_second
                store(out, TE, lane, by_te)
                store(out, TM, lane, by_tm)


@inline
def _subtract_pivots(scaled_row: Real, entries: Real, j: int, count: int, total: Real) -> None:
    """Subtract Σ (LD)[i, p]·L[j, p] over the first `count` pivots p."""
    for pivot in range(0, count - 1, 2):
        first_scaled, first = scaled_row[pivot], entries[_entry(j, pivot)]
        second_scaled, second = scaled_row[pivot + 1], entries[_entry(j, pivot + 1)]
        for lane in range(LANES):
            rest = load(total, 0, lane) - load(first_scaled, 0, lane) * load(first, 0, lane)
            store(total, 0, lane, rest - load(second_scaled, 0, lane) * load(second, 0, lane))
    if count % 2:
        last_scaled, last = scaled_row[count - 1], entries[_entry(j, count - 1)]
        for lane in range(LANES):
            add(total, 0, lane, -load(last_scaled, 0, lane) * load(last, 0, lane))


@kernel
def eliminate(
    entries: Real, size: int, rank: int, scaled_row: Real, total: Real, echoes: Complex
) -> None:
    """Factor N = L D Lᵀ as far as `rank`, and fill echoes[pair, lane] with minus what remains.

    L replaces the entries below the diagonal, and 1/D those on it.

    scaled_row:  working rows for L·D in the row that is being factored.
    total:       a working row for sums, since loops between rows of one array are not vectorised.
    """
    for i in range(size):
        for j in range(i + 1):
            entry = entries[_entry(i, j)]
            copy(entry, total)
            _subtract_pivots(scaled_row, entries, j, min(j, rank), total)
            if j < min(i, rank):
                copy(total, scaled_row[j])
                inverse_pivot = entries[_entry(j, j)]
                for lane in range(LANES):
                    store(total, 0, lane, load(total, 0, lane) * load(inverse_pivot, 0, lane))
                copy(total, entry)
            elif j < rank:
                for lane in range(LANES):
                    store(entry, 0, lane, reciprocal(load(total, 0, lane)))
            else:
                echo = echoes[_entry(i - rank, j - rank)]
                for lane in range(LANES):
                    echo[lane] = -load(total, 0, lane)


@kernel
def back_substitute(entries: Real, size: int, rank: int, solutions: Real) -> None:
    """After `eliminate`, make solutions[source] the y = [x; unit vector] of equation (17)."""
    solutions[:] = 0
    for source in range(size - rank):
        y = solutions[source]
        y[rank + source, :LANES] = 1
        for j in range(rank - 1, -1, -1):
            out = y[j]
            for i in range(j + 1, size):
                factor, later = entries[_entry(i, j)], y[i]
                for lane in range(LANES):
                    add(out, 0, lane, -load(factor, 0, lane) * load(later, 0, lane))


@kernel
def sensitivity(first: Real, second: Real, by_entries: Real) -> None:
    """Fill by_entries with the derivatives of the echo −firstᵀ N second: equation (17)."""
    for i in range(len(first)):
        for j in range(i + 1):
            out = by_entries[_entry(i, j)]
            weight = -0.5 if i == j else -1.0  # an entry off the diagonal stands twice in N
            first_i, first_j, second_i, second_j = first[i], first[j], second[i], second[j]
            for lane in range(LANES):
                product = load(first_i, 0, lane) * load(second_j, 0, lane)
                product += load(first_j, 0, lane) * load(second_i, 0, lane)
                store(out, 0, lane, scale(weight, product))
