"""Compiled reflection coefficients of smooth layers and their derivatives, for LANES cases at once.

`Stack.reflection` is the NumPy twin, and equation numbers are those of docs/method.md. Here k is
complex, k_z is in units of k, and `by_x` is the derivative of the echo with respect to x.
"""

from overground_solver.common import Complex, Real
from overground_solver.ground.variables import Quantity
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

# A layer's row. μ and the thickness are real, so they share one place as μ + j·thickness.
EPS, MU_AND_THICKNESS, INVERSE_EPS, INVERSE_MU = range(4)
GIVEN_QUANTITIES = 2
LAYER_QUANTITIES = 4

# A row of the tape: what the way up through one layer leaves for the way back. TE and TM are the
# admittances seen from above the layer. They are also the order within a row of ρ, g or by_g.
TE, TM, KZ, ROUND_TRIP = range(4)
TAPE_QUANTITIES = 4

# The working row of the way back. TE and TM hold the derivatives by the admittances reached so far.
BY_LOG_TE, BY_LOG_TM, BY_KZ_THICKNESS = range(2, 5)
WORK_QUANTITIES = 5

# A layer's row of slopes.
BY_EPS = int(Quantity.PERMITTIVITY)
BY_MU = int(Quantity.PERMEABILITY)
BY_THICKNESS = int(Quantity.THICKNESS)
BY_ROUGHNESS = int(Quantity.ROUGHNESS)


@inline
def thickness_of(layer: Real, lane: int) -> float:
    return load(layer, MU_AND_THICKNESS, lane).imag


@inline
def vertical_wavenumber(layer: Real, lane: int, sine_squared: complex) -> complex:
    """Equation (4)."""
    mu = load(layer, MU_AND_THICKNESS, lane).real
    return decaying_sqrt(scale(mu, load(layer, EPS, lane)) - sine_squared)


@inline
def wave_admittances(layer: Real, lane: int, kz: complex) -> tuple[complex, complex]:
    """Return k_z/μ for TE and k_z/ε for TM."""
    return scale(load(layer, INVERSE_MU, lane).real, kz), kz * load(layer, INVERSE_EPS, lane)


@inline
def _admittance_above(layer: complex, below: complex, round_trip: complex) -> complex:
    """Equation (5), as a wave that goes down and one that comes back."""
    down = below + layer
    back = round_trip * (below - layer)
    return layer * (down + back) * reciprocal(down - back)


@inline
def _rise(k: complex, sine_squared: complex, layer: Real, finite: bool, row: Real) -> None:
    """Turn the admittances below a layer, in `row`, into those above it."""
    for lane in range(LANES):
        store(row, KZ, lane, vertical_wavenumber(layer, lane, sine_squared))
    if not finite:
        for lane in range(LANES):
            te, tm = wave_admittances(layer, lane, load(row, KZ, lane))
            store(row, TE, lane, te)
            store(row, TM, lane, tm)
        return
    rate = -2j * k
    for lane in range(LANES):
        path = scale(thickness_of(layer, lane), load(row, KZ, lane))
        store(row, ROUND_TRIP, lane, exp(rate * path))
    for lane in range(LANES):
        te, tm = wave_admittances(layer, lane, load(row, KZ, lane))
        round_trip = load(row, ROUND_TRIP, lane)
        store(row, TE, lane, _admittance_above(te, load(row, TE, lane), round_trip))
        store(row, TM, lane, _admittance_above(tm, load(row, TM, lane), round_trip))


@kernel
def add_inverses(given: Real, layers: Real) -> None:
    """Complete each layer's row, so that no node divides by ε or μ again."""
    for index in range(len(layers)):
        source, layer = given[index], layers[index]
        copy(source, layer, GIVEN_QUANTITIES)
        for lane in range(LANES):
            store(layer, INVERSE_EPS, lane, reciprocal(load(source, EPS, lane)))
            store(layer, INVERSE_MU, lane, complex(1 / load(source, MU_AND_THICKNESS, lane).real))


@kernel
def reflect(
    k: complex, cosines: Complex, layers: Real, wall: Real, row: Real, tape: Real, rho: Real
) -> None:
    """Make rho[node] a row of ρ_TE and ρ_TM.

    wall:  its two admittances, or nothing under a half-space.
    row:   carried up through the layers, since loops between rows of one array are not vectorised.
    tape:  [node, layer and then the wall] gets a copy of `row`, unless it is empty.
    """
    finite_count = len(layers) if len(wall) else len(layers) - 1
    for node in range(len(cosines)):
        c = cosines[node]
        sine_squared = 1 - c * c
        for index in range(finite_count, -1, -1):
            if index == len(layers):
                for lane in range(LANES):
                    store(row, TE, lane, complex(wall[TE]))
                    store(row, TM, lane, complex(wall[TM]))
            else:
                _rise(k, sine_squared, layers[index], index < finite_count, row)
            if len(tape):
                copy(row, tape[node, index], TAPE_QUANTITIES)
        out = rho[node]
        for lane in range(LANES):
            te, tm = load(row, TE, lane), load(row, TM, lane)
            store(out, TE, lane, (c - te) * reciprocal(c + te))  # (6)
            store(out, TM, lane, (c - tm) * reciprocal(c + tm))


@kernel
def propagate(
    k: complex, cosines: Complex, heights: Real, rho: Real, travels: Real, g: Real
) -> None:
    """Make travels[node] = exp(−2jkch) and g[node] = rho[node]·travels[node]: equation (7)."""
    for node in range(len(cosines)):
        rate = -2j * k * cosines[node]
        reflection, travel, out = rho[node], travels[node], g[node]
        for lane in range(LANES):
            store(travel, 0, lane, exp(scale(heights[lane], rate)))
        for lane in range(LANES):
            store(out, TE, lane, load(travel, 0, lane) * load(reflection, TE, lane))
            store(out, TM, lane, load(travel, 0, lane) * load(reflection, TM, lane))


@kernel
def differentiate_height(k: complex, cosines: Complex, g: Real, by_g: Real, by_air: Real) -> None:
    """Add the derivative by the height, which is the air's thickness, to the air's slopes."""
    for node in range(len(cosines)):
        rate = -2j * k * cosines[node]
        factors, seeds = g[node], by_g[node]
        for lane in range(LANES):
            te = load(seeds, TE, lane) * load(factors, TE, lane)
            tm = load(seeds, TM, lane) * load(factors, TM, lane)
            add(by_air, BY_THICKNESS, lane, rate * (te + tm))


@inline
def add_medium_slopes(
    layer: Real,
    lane: int,
    kz: complex,
    by_log_te: complex,
    by_log_tm: complex,
    by_kz: complex,
    slopes: Real,
) -> None:
    """Add the derivatives by ε and μ to a layer's slopes.

    They come from those by the logarithms of its wave admittances, and by k_z where else it acts.
    """
    eps = load(layer, EPS, lane)
    mu = load(layer, MU_AND_THICKNESS, lane).real
    inverse_kz = reciprocal(kz)
    by_kz_squared = scale(0.5, (by_kz + (by_log_te + by_log_tm) * inverse_kz) * inverse_kz)
    by_eps = scale(mu, by_kz_squared) - by_log_tm * load(layer, INVERSE_EPS, lane)
    by_mu = eps * by_kz_squared - scale(load(layer, INVERSE_MU, lane).real, by_log_te)
    add(slopes, BY_EPS, lane, by_eps)
    add(slopes, BY_MU, lane, by_mu)


@inline
def _back_through(
    by_above: complex, layer: complex, below: complex, above: complex, round_trip: complex
) -> tuple[complex, complex, complex]:
    """Differentiate (5). Return the derivatives by `below`, log `layer` and log `round_trip`."""
    total, difference = below + layer, below - layer
    inverse = reciprocal(total - round_trip * difference)
    common = scale(2, by_above * layer * round_trip * inverse * inverse)
    by_below = scale(2, common * layer)
    # Scaling both admittances scales the result, which gives the second derivative from the first.
    return by_below, by_above * above - below * by_below, common * total * difference


@inline
def _descend(k: complex, layer: Real, taped: Real, below: Real, work: Real, slopes: Real) -> None:
    """Carry the derivatives in `work` from the top of a finite layer to its bottom."""
    rate = -2j * k
    for lane in range(LANES):
        te, tm = wave_admittances(layer, lane, load(taped, KZ, lane))
        round_trip = load(taped, ROUND_TRIP, lane)
        by_te, by_log_te, by_te_trip = _back_through(
            load(work, TE, lane), te, load(below, TE, lane), load(taped, TE, lane), round_trip
        )
        by_tm, by_log_tm, by_tm_trip = _back_through(
            load(work, TM, lane), tm, load(below, TM, lane), load(taped, TM, lane), round_trip
        )
        store(work, TE, lane, by_te)
        store(work, TM, lane, by_tm)
        store(work, BY_LOG_TE, lane, by_log_te)
        store(work, BY_LOG_TM, lane, by_log_tm)
        store(work, BY_KZ_THICKNESS, lane, rate * (by_te_trip + by_tm_trip))
    for lane in range(LANES):
        kz = load(taped, KZ, lane)
        by_product = load(work, BY_KZ_THICKNESS, lane)
        add(slopes, BY_THICKNESS, lane, by_product * kz)
        by_kz = scale(thickness_of(layer, lane), by_product)
        by_log_te, by_log_tm = load(work, BY_LOG_TE, lane), load(work, BY_LOG_TM, lane)
        add_medium_slopes(layer, lane, kz, by_log_te, by_log_tm, by_kz, slopes)


@kernel
def differentiate(
    k: complex,
    cosines: Complex,
    layers: Real,
    walled: bool,
    tape: Real,
    travels: Real,
    by_g: Real,
    work: Real,
    by_layer: Real,
) -> None:
    """Add to by_layer[layer] the derivatives by its ε, μ and thickness, given those by g."""
    finite_count = len(layers) if walled else len(layers) - 1
    for node in range(len(cosines)):
        c, taped, seeds, travel = cosines[node], tape[node], by_g[node], travels[node]
        surface = taped[0]
        for wave in range(2):
            for lane in range(LANES):
                inverse = reciprocal(c + load(surface, wave, lane))
                by_rho = load(seeds, wave, lane) * load(travel, 0, lane)
                store(work, wave, lane, -2 * c * by_rho * inverse * inverse)  # from (6)
        for index in range(finite_count):
            _descend(k, layers[index], taped[index], taped[index + 1], work, by_layer[index])
        if not walled:
            layer, row, slopes = layers[finite_count], taped[finite_count], by_layer[finite_count]
            for lane in range(LANES):
                by_log_te = load(work, TE, lane) * load(row, TE, lane)
                by_log_tm = load(work, TM, lane) * load(row, TM, lane)
                kz = load(row, KZ, lane)
                add_medium_slopes(layer, lane, kz, by_log_te, by_log_tm, 0j, slopes)
