"""Compiled reflection coefficients of rough layers and their derivatives, for LANES cases at once.

This is equation (8) of docs/method.md, with the conventions of `fresnel.py`. Smooth grounds never
come here, so roughness costs them nothing. `media` holds the rows of `Stack.media`: the air first
and a half-space last. Interface n lies between media n and n + 1.
"""

from overground_solver.common import Complex, Mask, Real
from overground_solver.ground.fresnel import (
    BY_ROUGHNESS,
    BY_THICKNESS,
    TE,
    TM,
    add_medium_slopes,
    thickness_of,
    vertical_wavenumber,
    wave_admittances,
)
from overground_solver.lanes import (
    LANES,
    add,
    copy,
    exp,
    inline,
    kernel,
    load,
    reciprocal,
    scale,
    store,
)

# A row of the tape, for one interface. TE and TM are ρ at the bottom of the medium under it, and
# the last three are the exponentials of `roughness.Attenuations`.
FRESNEL_TE, FRESNEL_TM, KZ_ABOVE, KZ_BELOW, SPECULAR, THROUGH, INSIDE = range(2, 9)
TAPE_QUANTITIES = 9

# The working row of the way back. TE and TM hold the derivatives by the ρ reached so far.
BY_LOG_TE, BY_LOG_TM, BY_SPECULAR, BY_THROUGH, BY_INSIDE, BY_KZ_ABOVE, BY_KZ_BELOW = range(2, 9)
WORK_QUANTITIES = 9


@inline
def _store_fresnel(c: complex, in_air: bool, above: Real, below: Real, row: Real) -> None:
    """Move `row` up to this interface: find k_z on each side, and the smooth coefficients."""
    for lane in range(LANES):
        store(row, KZ_BELOW, lane, load(row, KZ_ABOVE, lane))
    if in_air:
        for lane in range(LANES):
            store(row, KZ_ABOVE, lane, c)
    else:
        for lane in range(LANES):
            store(row, KZ_ABOVE, lane, vertical_wavenumber(above, lane, 1 - c * c))
    for lane in range(LANES):
        te_above, tm_above = wave_admittances(above, lane, load(row, KZ_ABOVE, lane))
        te_below, tm_below = wave_admittances(below, lane, load(row, KZ_BELOW, lane))
        store(row, FRESNEL_TE, lane, (te_above - te_below) * reciprocal(te_above + te_below))
        store(row, FRESNEL_TM, lane, (tm_above - tm_below) * reciprocal(tm_above + tm_below))


@inline
def _store_attenuations(
    k: complex, below: Real, finite: bool, rough: bool, roughness: Real, row: Real
) -> None:
    rate, spread_rate = -2j * k, -2 * k * k
    for lane in range(LANES):
        store(row, SPECULAR, lane, 1 + 0j)
        store(row, THROUGH, lane, 0j)
        store(row, INSIDE, lane, 0j)
    if rough:
        for lane in range(LANES):
            path = scale(roughness[lane], load(row, KZ_ABOVE, lane))
            store(row, SPECULAR, lane, exp(spread_rate * path * path))
    if finite and rough:
        for lane in range(LANES):
            kz_above, kz_below = load(row, KZ_ABOVE, lane), load(row, KZ_BELOW, lane)
            round_trip = rate * scale(thickness_of(below, lane), kz_below)
            spread = scale(roughness[lane] * roughness[lane], spread_rate)
            contrast = kz_above - kz_below
            store(row, THROUGH, lane, exp(round_trip + spread * contrast * contrast))
            store(row, INSIDE, lane, exp(round_trip + spread * kz_below * kz_below))
    elif finite:
        for lane in range(LANES):
            factor = exp(rate * scale(thickness_of(below, lane), load(row, KZ_BELOW, lane)))
            store(row, THROUGH, lane, factor)
            store(row, INSIDE, lane, factor)


@inline
def _coherent_reflection(row: Real, wave: int, lane: int) -> complex:
    """Equation (8)."""
    fresnel, below = load(row, FRESNEL_TE + wave, lane), load(row, wave, lane)
    bounces = reciprocal(1 + fresnel * load(row, INSIDE, lane) * below)
    echo = load(row, THROUGH, lane) * below * bounces
    return fresnel * load(row, SPECULAR, lane) + (1 - fresnel * fresnel) * echo


@kernel
def reflect(
    k: complex,
    cosines: Complex,
    media: Real,
    rough: Mask,
    roughness: Real,
    row: Real,
    tape: Real,
    rho: Real,
) -> None:
    """Make rho[node] a row of ρ_TE and ρ_TM.

    rough:      [interface], whether any lane has a roughness there.
    roughness:  [interface, lane], in m.
    tape:       [node, interface] gets a copy of the working `row`, unless it is empty.
    """
    last = len(rough) - 1
    half_space = media[last + 1]
    for node in range(len(cosines)):
        c = cosines[node]
        for lane in range(LANES):
            store(row, KZ_ABOVE, lane, vertical_wavenumber(half_space, lane, 1 - c * c))
            store(row, TE, lane, 0j)
            store(row, TM, lane, 0j)
        for index in range(last, -1, -1):
            below = media[index + 1]
            _store_fresnel(c, index == 0, media[index], below, row)
            _store_attenuations(k, below, index < last, rough[index], roughness[index], row)
            if len(tape):
                copy(row, tape[node, index], TAPE_QUANTITIES)
            for lane in range(LANES):
                store(row, TE, lane, _coherent_reflection(row, TE, lane))
                store(row, TM, lane, _coherent_reflection(row, TM, lane))
        copy(row, rho[node], 2)


@inline
def _back_across(taped: Real, wave: int, work: Real) -> None:
    """Differentiate (8) for one polarisation. The attenuations' logarithms collect both."""
    for lane in range(LANES):
        by_rho = load(work, wave, lane)
        fresnel, below = load(taped, FRESNEL_TE + wave, lane), load(taped, wave, lane)
        specular, through = load(taped, SPECULAR, lane), load(taped, THROUGH, lane)
        returned = load(taped, INSIDE, lane) * below
        bounces = reciprocal(1 + fresnel * returned)
        echo = through * below * bounces
        transmission = 1 - fresnel * fresnel
        by_log_echo = by_rho * transmission * echo
        by_fresnel = by_rho * (specular - scale(2, fresnel * echo))
        by_fresnel -= by_log_echo * returned * bounces
        store(work, wave, lane, by_rho * transmission * through * bounces * bounces)
        # By the logarithm of the admittance above; that below has the opposite sign.
        store(work, BY_LOG_TE + wave, lane, scale(0.5, by_fresnel * transmission))
        add(work, BY_SPECULAR, lane, by_rho * fresnel * specular)
        add(work, BY_THROUGH, lane, by_log_echo)
        add(work, BY_INSIDE, lane, -by_log_echo * fresnel * returned * bounces)


@inline
def _back_from_attenuations(
    k: complex, below: Real, roughness: Real, taped: Real, work: Real, by_below: Real
) -> None:
    """Differentiate `roughness.attenuations` by the roughness, the thickness and both k_z."""
    rate, spread_rate = -2j * k, -2 * k * k
    for lane in range(LANES):
        kz_above, kz_below = load(taped, KZ_ABOVE, lane), load(taped, KZ_BELOW, lane)
        contrast = kz_above - kz_below
        specular = kz_above * load(work, BY_SPECULAR, lane)
        through = contrast * load(work, BY_THROUGH, lane)
        inside = kz_below * load(work, BY_INSIDE, lane)
        by_spread = kz_above * specular + contrast * through + kz_below * inside
        by_product = rate * (load(work, BY_THROUGH, lane) + load(work, BY_INSIDE, lane))
        add(by_below, BY_ROUGHNESS, lane, scale(2 * roughness[lane], spread_rate * by_spread))
        add(by_below, BY_THICKNESS, lane, by_product * kz_below)
        twice_spread = scale(2 * roughness[lane] * roughness[lane], spread_rate)
        by_delay = scale(thickness_of(below, lane), by_product)
        store(work, BY_KZ_ABOVE, lane, twice_spread * (specular + through))
        store(work, BY_KZ_BELOW, lane, twice_spread * (inside - through) + by_delay)


@kernel
def differentiate(
    k: complex,
    media: Real,
    roughness: Real,
    tape: Real,
    travels: Real,
    by_g: Real,
    work: Real,
    by_medium: Real,
) -> None:
    """Add to by_medium[medium] the derivatives by its four quantities, given those by g."""
    for node in range(len(tape)):
        seeds, travel = by_g[node], travels[node]
        for lane in range(LANES):
            store(work, TE, lane, load(seeds, TE, lane) * load(travel, 0, lane))
            store(work, TM, lane, load(seeds, TM, lane) * load(travel, 0, lane))
        for index in range(len(roughness)):
            taped = tape[node, index]
            above, by_above = media[index], by_medium[index]
            below, by_below = media[index + 1], by_medium[index + 1]
            for lane in range(LANES):
                store(work, BY_SPECULAR, lane, 0j)
                store(work, BY_THROUGH, lane, 0j)
                store(work, BY_INSIDE, lane, 0j)
            _back_across(taped, TE, work)
            _back_across(taped, TM, work)
            _back_from_attenuations(k, below, roughness[index], taped, work, by_below)
            for lane in range(LANES):
                te, tm = load(work, BY_LOG_TE, lane), load(work, BY_LOG_TM, lane)
                kz, by_kz = load(taped, KZ_BELOW, lane), load(work, BY_KZ_BELOW, lane)
                add_medium_slopes(below, lane, kz, -te, -tm, by_kz, by_below)
            if index > 0:  # the air's ε and μ are not variables
                for lane in range(LANES):
                    te, tm = load(work, BY_LOG_TE, lane), load(work, BY_LOG_TM, lane)
                    kz, by_kz = load(taped, KZ_ABOVE, lane), load(work, BY_KZ_ABOVE, lane)
                    add_medium_slopes(above, lane, kz, te, tm, by_kz, by_above)
