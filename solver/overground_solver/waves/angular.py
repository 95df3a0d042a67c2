"""Angular functions of the real harmonics, on real or complex angles."""

from typing import NamedTuple

import numpy as np

from overground_solver.common import Array


class AngularFunctions(NamedTuple):
    """Each is [l, m, angle], zero for m > l, and real if the angles are."""

    legendre: Array  # P̃
    delta: Array  # Δ = (dP̃/dθ)/√(l(l + 1))
    pi: Array  # π = mP̃/(sin θ √(l(l + 1)))


def angular_functions(l_max: int, cosine: Array, sine: Array) -> AngularFunctions:
    """Return the functions of (A2) at the angles θ with these cosines and sines.

    They are the paper's (5), without the minus sign of its π. P̃·cos(mφ) and P̃·sin(mφ) are
    orthonormal on the sphere, with no Condon–Shortley sign.
    """
    over_sine = _legendre_over_sine(l_max, cosine, sine)
    delta, pi = np.zeros_like(over_sine), np.zeros_like(over_sine)
    for n in range(1, l_max + 1):
        orders = np.arange(n + 1)[:, None]
        this_degree, degree_below = over_sine[n, : n + 1], over_sine[n - 1, : n + 1]
        norm = 1 / np.sqrt(n * (n + 1))
        # sin θ dP̃ₙ/dθ = n cos θ P̃ₙ − √((2n + 1)(n² − m²)/(2n − 1)) P̃ₙ₋₁
        lowered = np.sqrt((2 * n + 1) / (2 * n - 1) * (n**2 - orders**2)) * degree_below
        delta[n, : n + 1] = norm * (n * cosine * this_degree - lowered)
        # Order 0 was not divided by sin θ, but its derivative is a multiple of order 1.
        delta[n, 0] = -sine * over_sine[n, 1] / np.sqrt(2)
        pi[n, : n + 1] = norm * orders * this_degree
    legendre = over_sine
    legendre[:, 1:] *= sine
    return AngularFunctions(legendre, delta, pi)


def _legendre_over_sine(l_max: int, cosine: Array, sine: Array) -> Array:
    """Return P̃/sin θ for m > 0, and P̃ itself for m = 0, as [l, m, angle].

    The usual recurrences run on this quotient, so nothing is ever divided by sin θ, and the poles
    are ordinary points.
    """
    table = np.zeros((l_max + 1, l_max + 1, len(cosine)), np.result_type(cosine, sine))
    table[0, 0] = np.sqrt(1 / (4 * np.pi))
    table[1, 1] = np.sqrt(3 / (4 * np.pi))
    for m in range(2, l_max + 1):  # along l = m
        table[m, m] = np.sqrt(1 + 0.5 / m) * sine * table[m - 1, m - 1]
    for n in range(1, l_max + 1):  # upwards in degree, for all lower orders at once
        orders = np.arange(n)[:, None]
        step = cosine * table[n - 1, :n]
        if n > 1:
            step -= np.sqrt(((n - 1) ** 2 - orders**2) / (4 * (n - 1) ** 2 - 1)) * table[n - 2, :n]
        table[n, :n] = np.sqrt((4 * n**2 - 1) / (n**2 - orders**2)) * step
    return table
