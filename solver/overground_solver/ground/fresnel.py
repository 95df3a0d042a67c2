"""Compiled Fresnel coefficients and their derivatives, for LANES stacks at once.

`layers[l]` is a row of ε, μ + j·thickness, 1/ε and 1/μ. The forward pass leaves, in `tape[node, l]`, what the
backward pass needs: k_z/k, exp(−2j k_z d), and the TE and TM admittances seen from above the layer. One more
row holds the wall. With no derivatives wanted, the tape is empty.
"""

from overground_solver.common import Array
from overground_solver.lanes import (
    LANES,
    add,
    copy,
    decaying_sqrt,
    exp,
    inline,
    kernel,
    load,
    reciprocal,
    scale,
    store,
)

KZ, ROUND_TRIP, TE, TM = range(4)


@inline
def _through(own: complex, below: complex, e: complex) -> complex:
    total, echo = below + own, e * (below - own)
    return own * (total + echo) * reciprocal(total - echo)


@inline
def _layer_waves(layer: Array, lane: int, kz: complex) -> tuple[complex, complex]:
    return scale(load(layer, 3, lane).real, kz), kz * load(layer, 2, lane)


@inline
def _rise(k: float, sine_squared: complex, layer: Array, finite: bool, row: Array) -> None:
    """From the admittances below a layer to those above it."""
    for lane in range(LANES):
        store(
            row,
            KZ,
            lane,
            decaying_sqrt(scale(load(layer, 1, lane).real, load(layer, 0, lane)) - sine_squared),
        )
    if not finite:
        for lane in range(LANES):
            te, tm = _layer_waves(layer, lane, load(row, KZ, lane))
            store(row, TE, lane, te)
            store(row, TM, lane, tm)
        return
    for lane in range(LANES):
        phase = scale(2 * k * load(layer, 1, lane).imag, load(row, KZ, lane))
        store(row, ROUND_TRIP, lane, exp(complex(phase.imag, -phase.real)))
    for lane in range(LANES):
        te, tm = _layer_waves(layer, lane, load(row, KZ, lane))
        e = load(row, ROUND_TRIP, lane)
        store(row, TE, lane, _through(te, load(row, TE, lane), e))
        store(row, TM, lane, _through(tm, load(row, TM, lane), e))


@kernel
def add_inverses(given: Array, layers: Array) -> None:
    """From the first two quantities of each layer to all four, so that no node divides by ε or μ again."""
    for index in range(len(layers)):
        source, layer = given[index], layers[index]
        copy(source, layer, 2)
        for lane in range(LANES):
            store(layer, 2, lane, reciprocal(load(source, 0, lane)))
            store(layer, 3, lane, complex(1 / load(source, 1, lane).real))


@kernel
def reflect(
    k: float, cosines: Array, layers: Array, wall: Array, row: Array, tape: Array, rho: Array
) -> None:
    """rho[node] becomes a row of ρ_TE and ρ_TM. `wall` holds its two admittances, or nothing for a half-space.

    One working row is carried up through the layers: the compiler does not vectorise between rows of one array.
    """
    finite = len(layers) if len(wall) else len(layers) - 1
    for node in range(len(cosines)):
        c = cosines[node]
        sine_squared = 1 - c * c
        for index in range(finite, -1, -1):
            if index == len(layers):
                for lane in range(LANES):
                    store(row, TE, lane, complex(wall[0]))
                    store(row, TM, lane, complex(wall[1]))
            else:
                _rise(k, sine_squared, layers[index], index < finite, row)
            if len(tape):
                copy(row, tape[node, index], 4)
        out = rho[node]
        for lane in range(LANES):
            te, tm = load(row, TE, lane), load(row, TM, lane)
            store(out, 0, lane, (c - te) * reciprocal(c + te))
            store(out, 1, lane, (c - tm) * reciprocal(c + tm))


@kernel
def propagate(
    k: float, cosines: Array, heights: Array, rho: Array, travel: Array, g: Array
) -> None:
    """g[node] = rho[node]·travel[node], with travel = exp(−2jkch)."""
    for node in range(len(cosines)):
        rate, source, kept, out = -2j * k * cosines[node], rho[node], travel[node], g[node]
        for lane in range(LANES):
            store(kept, 0, lane, exp(scale(heights[lane], rate)))
        for lane in range(LANES):
            store(out, 0, lane, load(kept, 0, lane) * load(source, 0, lane))
            store(out, 1, lane, load(kept, 0, lane) * load(source, 1, lane))


@inline
def _back_through(
    seed: complex, own: complex, below: complex, above: complex, e: complex
) -> tuple[complex, complex, complex]:
    """From ∂s/∂Y above a layer: ∂s/∂Y below it, ∂s/∂log(own admittance) and ∂s/∂log e."""
    total, difference = below + own, below - own
    inverse = reciprocal(total - e * difference)
    common = scale(2, seed * own * e * inverse * inverse)
    onward = scale(2, common * own)
    return onward, seed * above - below * onward, common * total * difference


@inline
def _collect(
    layer: Array, row: Array, lane: int, te: complex, tm: complex, by_kz: complex, out: Array
) -> None:
    """Add ∂s/∂ε and ∂s/∂μ, given ∂s/∂log of each own admittance and the rest of ∂s/∂k_z."""
    eps, mu, inverse = (
        load(layer, 0, lane),
        load(layer, 1, lane).real,
        reciprocal(load(row, KZ, lane)),
    )
    by_square = scale(0.5, (by_kz + (te + tm) * inverse) * inverse)
    add(out, 0, lane, scale(mu, by_square) - tm * load(layer, 2, lane))
    add(out, 1, lane, eps * by_square - scale(load(layer, 3, lane).real, te))


@kernel
def differentiate(k: float, cosines: Array, layers: Array, walled: bool, tape: Array, travel: Array, g: Array,
                  by_g: Array, work: Array, by_height: Array, by_layer: Array) -> None:  # fmt: skip
    """Given ∂s/∂g, find ∂s/∂height, and rows of ∂s/∂ε, ∂s/∂μ and ∂s/∂thickness."""
    by_height[:] = 0
    by_layer[:] = 0
    finite = len(layers) if walled else len(layers) - 1
    for node in range(len(cosines)):
        c, rows, seeds, factors, kept = cosines[node], tape[node], by_g[node], g[node], travel[node]
        rate, top = -2j * k * c, rows[0]
        for lane in range(LANES):
            te, tm = load(seeds, 0, lane), load(seeds, 1, lane)
            add(
                by_height,
                0,
                lane,
                rate * (te * load(factors, 0, lane) + tm * load(factors, 1, lane)),
            )
        for wave in range(2):
            for lane in range(LANES):
                inverse = reciprocal(c + load(top, TE + wave, lane))
                seed = load(seeds, wave, lane) * load(kept, 0, lane)
                store(work, wave, lane, -2 * c * seed * inverse * inverse)
        for index in range(finite):
            layer, row, below, out = layers[index], rows[index], rows[index + 1], by_layer[index]
            for lane in range(LANES):
                te, tm = _layer_waves(layer, lane, load(row, KZ, lane))
                e = load(row, ROUND_TRIP, lane)
                a = _back_through(
                    load(work, 0, lane), te, load(below, TE, lane), load(row, TE, lane), e
                )
                b = _back_through(
                    load(work, 1, lane), tm, load(below, TM, lane), load(row, TM, lane), e
                )
                store(work, 0, lane, a[0])
                store(work, 1, lane, b[0])
                store(work, 2, lane, a[1])
                store(work, 3, lane, b[1])
                store(work, 4, lane, -2j * k * (a[2] + b[2]))
            for lane in range(LANES):
                by_phase = load(work, 4, lane)
                by_kz = scale(load(layer, 1, lane).imag, by_phase)
                add(out, 2, lane, by_phase * load(row, KZ, lane))
                _collect(layer, row, lane, load(work, 2, lane), load(work, 3, lane), by_kz, out)
        if not walled:
            layer, row, out = layers[finite], rows[finite], by_layer[finite]
            for lane in range(LANES):
                te, tm = (
                    load(work, 0, lane) * load(row, TE, lane),
                    load(work, 1, lane) * load(row, TM, lane),
                )
                _collect(layer, row, lane, te, tm, 0j, out)
