"""Angular functions of the real harmonics, on real or complex angles."""

import numpy as np

from overground_solver.common import Array


def angular_functions(l_max: int, cosine: Array, sine: Array) -> tuple[Array, Array, Array]:
    """P̃, Δ = (dP̃/dθ)/√(l(l+1)) and π = mP̃/(sinθ √(l(l+1))), each indexed [l, m, angle].

    P̃·cos(mφ) and P̃·sin(mφ) are orthonormal on the sphere, with no Condon-Shortley sign. The recurrence
    runs on P̃/sinθ for m > 0, so nothing is divided by sinθ and the poles are ordinary points.
    """
    reduced = np.zeros((l_max + 1, l_max + 1, len(cosine)), np.result_type(cosine, sine))
    reduced[0, 0] = np.sqrt(1 / (4 * np.pi))
    reduced[1, 1] = np.sqrt(3 / (4 * np.pi))
    for m in range(2, l_max + 1):
        reduced[m, m] = np.sqrt(1 + 0.5 / m) * sine * reduced[m - 1, m - 1]
    delta, pi = np.zeros_like(reduced), np.zeros_like(reduced)
    for n in range(1, l_max + 1):
        orders = np.arange(n + 1)[:, None]
        lower = orders[:-1]
        step = cosine * reduced[n - 1, :n]
        if n > 1:
            step -= np.sqrt(((n - 1) ** 2 - lower**2) / (4 * (n - 1) ** 2 - 1)) * reduced[n - 2, :n]
        reduced[n, :n] = np.sqrt((4 * n**2 - 1) / (n**2 - lower**2)) * step
        norm = 1 / np.sqrt(n * (n + 1))
        previous = np.sqrt((2 * n + 1) / (2 * n - 1) * (n**2 - orders**2)) * reduced[n - 1, : n + 1]
        delta[n, : n + 1] = norm * (n * cosine * reduced[n, : n + 1] - previous)
        delta[n, 0] = -sine * reduced[n, 1] / np.sqrt(2)
        pi[n, : n + 1] = norm * orders * reduced[n, : n + 1]
    reduced[:, 1:] *= sine
    return reduced, delta, pi
