"""Fields of the real spherical vector waves: u₁ = ∇×(r z_l Y)/√(l(l+1)) is TE, and u₂ = ∇×u₁/k is TM."""

import numpy as np
from scipy.special import spherical_jn, spherical_yn

from overground_solver.common import Array
from overground_solver.waves.angular import angular_functions
from overground_solver.waves.modes import Modes


def _harmonics(modes: Modes, theta: Array, phi: Array) -> tuple[Array, Array, Array]:
    """Y and the θ and φ parts of the tangential vector harmonic, each indexed [mode, angle]."""
    legendre, delta, pi = (
        table[modes.degree, modes.order]
        for table in angular_functions(modes.l_max, np.cos(theta), np.sin(theta))
    )
    angles = np.arange(modes.l_max + 1)[:, None] * phi
    cycle = np.stack([np.sin(angles), np.cos(angles), -np.sin(angles)])
    even = 1 - modes.odd
    around, slope = cycle[even, modes.order], cycle[even + 1, modes.order]
    delta, pi, tm = delta * around, pi * slope, modes.tm[:, None]
    return legendre * around, np.where(tm, delta, pi), np.where(tm, pi, -delta)


def wave_fields(modes: Modes, points: Array, *, outgoing: bool = False) -> Array:
    """Regular (or outgoing) waves at points given as k·r, indexed [mode, point, xyz]."""
    x, y, z = points.T
    radius = np.maximum(np.linalg.norm(points, axis=1), 1e-12)
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    degrees = np.arange(modes.l_max + 1)[:, None]
    bessel = spherical_jn(degrees, radius)
    if outgoing:
        bessel = bessel - 1j * spherical_yn(degrees, radius)
    degree, tm = modes.degree[:, None], modes.tm[:, None]
    own = bessel[modes.degree]
    tangential = np.where(tm, bessel[modes.degree - 1] - degree * own / radius, own)
    scalar, polar, azimuthal = _harmonics(modes, theta, phi)
    radial = tm * np.sqrt(degree * (degree + 1)) * own / radius * scalar
    polar, azimuthal = polar * tangential, azimuthal * tangential
    outward = radial * np.sin(theta) + polar * np.cos(theta)
    return np.stack(
        [
            outward * np.cos(phi) - azimuthal * np.sin(phi),
            outward * np.sin(phi) + azimuthal * np.cos(phi),
            radial * np.cos(theta) - polar * np.sin(theta),
        ],
        axis=-1,
    )


def far_fields(modes: Modes, theta: Array, phi: Array) -> Array:
    """kr·exp(jkr)·u of the outgoing waves, indexed [θ or φ part, mode, angle]."""
    _, polar, azimuthal = _harmonics(modes, theta, phi)
    return np.asarray(np.stack([polar, azimuthal]) * (1j ** (modes.degree + 1 - modes.tm))[:, None])


def plane_wave_spectra(modes: Modes, cosines: Array) -> Array:
    """p[TE or TM, node, mode], such that W = Σ w ρ exp(−2jkch) p pᵀ within each block of modes.

    This is the paper's B with the azimuth integrated out, and with the sign of π corrected.
    """
    _, delta, pi = (
        table[modes.degree, modes.order].T
        for table in angular_functions(modes.l_max, -cosines, np.sqrt(1 - cosines**2))
    )
    pi = np.where(modes.odd == modes.tm, -pi, pi)
    polar, azimuthal = np.where(modes.tm, delta, pi), np.where(modes.tm, pi, delta)
    factor = np.sqrt(2 * np.pi * (1 + (modes.order == 0))) * 1j ** (
        modes.degree + modes.order - modes.tm
    )
    return np.asarray(factor * np.stack([1j * azimuthal, polar]))


def outgoing_size(modes: Modes, size: float) -> Array:
    """x·exp(jx)·h_l(x) at x = size: how much each wave grows from far away down to that radius."""
    hankel = spherical_jn(modes.degree, size) - 1j * spherical_yn(modes.degree, size)
    return np.asarray(size * np.exp(1j * size) * hankel)


def wave_rotation(modes: Modes, rotation: Array) -> Array:
    """The orthogonal matrix that turns a field's coefficients as this rotation turns space."""
    points = np.random.default_rng(0).normal(size=(4 * modes.l_max + 8, 3))
    points *= (modes.l_max + 1) / np.linalg.norm(points, axis=1, keepdims=True)
    plain = wave_fields(modes, points, outgoing=True).reshape(len(modes), -1)
    turned = (wave_fields(modes, points @ rotation, outgoing=True) @ rotation.T).reshape(
        len(modes), -1
    )
    matrix = np.zeros((len(modes),) * 2)
    for family in np.unique(2 * modes.degree + modes.tm):
        own = np.flatnonzero(2 * modes.degree + modes.tm == family)
        matrix[np.ix_(own, own)] = np.linalg.lstsq(plain[own].T, turned[own].T, rcond=None)[0].real
    return np.where(abs(matrix) < 1e-13, 0, matrix)
