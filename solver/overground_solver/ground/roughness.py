"""Gently rough interfaces: the coherent field, and the limit that it sets on the path."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from overground_solver.common import Complex, Real

# At its turning point the integrand has fallen to exp(−distance²/2s²). With the antenna this many
# rms heights from the interface, that is 1.5e-8.
MIN_DISTANCE_IN_ROUGHNESSES = 6


class Attenuations(NamedTuple):
    """The logarithms of the three factors in equation (8) of docs/method.md."""

    specular: Complex  # A(k_z above), for the wave that the interface reflects
    through: Complex  # A(k_z above − k_z below)·e, for the wave that crosses it twice
    inside: Complex  # A(k_z below)·e, for the wave that it reflects back down


def attenuations(
    k: complex, kz_above: Complex, kz_below: Complex, roughness: Real, thickness: Real
) -> Attenuations:
    """Return them for an interface of this rms height, on top of a layer of this thickness.

    k_z is in units of k. A(k_z) = exp(−2 k_z² s²) and e = exp(−2j k_z d) share one exponent,
    because in a good conductor the first can overflow while the second vanishes.
    """
    spread = -2 * (k * roughness) ** 2
    round_trip = -2j * k * kz_below * thickness
    return Attenuations(
        specular=spread * kz_above**2,
        through=round_trip + spread * (kz_above - kz_below) ** 2,
        inside=round_trip + spread * kz_below**2,
    )


def coherent_reflection(fresnel: Complex, below: Complex, logs: Attenuations) -> Complex:
    """Return ρ above a rough interface, as [TE or TM, node, case]: equation (8).

    fresnel:  the coefficient of the interface if it were smooth and alone.
    below:    ρ at the bottom of the layer under it.
    """
    echo = np.exp(logs.through) * below / (1 + fresnel * np.exp(logs.inside) * below)
    return np.asarray(fresnel * np.exp(logs.specular) + (1 - fresnel**2) * echo)


class RoughInterface(NamedTuple):
    """The worst that a ground's ranges allow for one interface."""

    parameter: str
    roughness: float  # the largest rms height, m
    depth: float  # the least depth below the surface, m


@dataclass(frozen=True)
class Growth:
    """How roughness makes ρ grow down the path, at t = −Im c. Equation (10)."""

    interfaces: tuple[RoughInterface, ...] = ()

    def exponent(self, k: float, t: Real) -> Real:
        """Return the logarithm of a bound on the growth at each t."""
        exponent = np.zeros_like(t)
        for interface in self.interfaces:
            gain = 2 * (k * interface.roughness * t) ** 2
            exponent = np.maximum(exponent, gain - 2 * k * interface.depth * t)
        return exponent

    def turning_point(self, k: float, distance: float) -> float:
        """Return the t past which the growth beats the decay over `distance` metres of air."""
        turning_points = [
            (distance + interface.depth) / (2 * k * interface.roughness**2)
            for interface in self.interfaces
        ]
        return min(turning_points, default=math.inf)


SMOOTH = Growth()
