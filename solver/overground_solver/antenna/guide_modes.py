"""Modes of rectangular and circular guides, in coordinates (u, v) about the guide's axis."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import jn_zeros, jnp_zeros, jv, jvp

from overground_solver.common import Real

_EQUAL_CUTOFFS = 1e-4  # relative; so that the rounding in a mesh file splits no tie
_WALL_SLACK = 2e-3  # of the guide's size: how far a wall's vertex may stray from it


@dataclass(frozen=True)
class GuideMode:
    kind: str  # "TE" or "TM"
    m: int
    n: int
    cutoff: float  # a wavenumber, rad/m
    variant: str = ""  # "c" or "s": the two orientations of a circular mode

    @property
    def label(self) -> str:
        separator = "_" if max(self.m, self.n) > 9 else ""
        return f"{self.kind}{self.m}{separator}{self.n}{self.variant}"


def _ordered(modes: list[GuideMode], limit: float) -> list[GuideMode]:
    """Return the modes up to a cut-off, by cut-off. Ties put TE first, then the larger m."""
    ties: list[list[GuideMode]] = []
    for mode in sorted(modes, key=lambda mode: mode.cutoff):
        if ties and mode.cutoff <= ties[-1][0].cutoff * (1 + _EQUAL_CUTOFFS):
            ties[-1].append(mode)
        elif mode.cutoff <= limit:
            ties.append([mode])
        else:
            break
    for tie in ties:
        tie.sort(key=lambda mode: (mode.kind, -mode.m, mode.variant))
    return [mode for tie in ties for mode in tie]


@dataclass(frozen=True)
class Rectangle:
    a: float  # m, the broad side, along u
    b: float  # m, the narrow side, along v

    @property
    def lowest_cutoff(self) -> float:
        return math.pi / self.a

    def outside(self, u: Real, v: Real) -> Real:
        """Return the distance beyond the wall, scaled so that the wall lies between −1 and 1."""
        beyond = np.maximum(abs(u) - self.a / 2, abs(v) - self.b / 2)
        return np.asarray(beyond / (_WALL_SLACK * self.b))

    def modes(self, limit: float) -> list[GuideMode]:
        """Return the modes whose cut-off wavenumbers are within a limit, in order."""
        indices = range(int(limit * self.a / math.pi) + 2)
        modes = [
            GuideMode(kind, m, n, math.pi * math.hypot(m / self.a, n / self.b))
            for kind, m, n in product(("TE", "TM"), indices, indices)
            if (m > 0 and n > 0) or (kind == "TE" and m + n > 0)
        ]
        return _ordered(modes, limit)

    def field(self, mode: GuideMode, u: Real, v: Real) -> Real:
        """Return the transverse E as [..., u or v], not normalised."""
        p, q = mode.m * math.pi / self.a, mode.n * math.pi / self.b
        if mode.kind == "TM":
            along_u, along_v = p, q
        elif mode.m:
            along_u, along_v = -q, p  # TE10 points along +v
        else:
            along_u, along_v = q, p  # TE01 points along +u
        x, y = p * (u + self.a / 2), q * (v + self.b / 2)
        return np.stack([along_u * np.cos(x) * np.sin(y), along_v * np.sin(x) * np.cos(y)], axis=-1)


@dataclass(frozen=True)
class Circle:
    """A meshed circle, which is a polygon. Its methods are those of `Rectangle`."""

    radius: float  # m; with the polygon's area, the cut-offs are the polygon's to second order
    rim: float  # m, the radius of the polygon's corners

    @property
    def lowest_cutoff(self) -> float:
        return float(jnp_zeros(1, 1)[0] / self.radius)

    def outside(self, u: Real, v: Real) -> Real:
        # The middle of a side lies 1.5 times as far inside the rim as the equal-area circle does.
        slack = _WALL_SLACK * self.rim + 1.6 * (self.rim - self.radius)
        return np.asarray((np.hypot(u, v) - self.rim) / slack)

    def modes(self, limit: float) -> list[GuideMode]:
        count = int(limit * self.radius) + 2
        modes = [
            GuideMode(kind, m, n, float(zero) / self.radius, variant)
            for (kind, zeros), m in product((("TE", jnp_zeros), ("TM", jn_zeros)), range(count))
            for n, zero in enumerate(zeros(m, count), 1)
            for variant in (("c", "s") if m else ("",))
        ]
        return _ordered(modes, limit)

    def field(self, mode: GuideMode, u: Real, v: Real) -> Real:
        """Return ∇ψ for TM, and that turned from u towards v for TE; ψ is Jₘ cos mφ or sin mφ."""
        x, phi = np.maximum(mode.cutoff * np.hypot(u, v), 1e-12), np.arctan2(v, u)
        angle = mode.m * phi - (np.pi / 2 if mode.variant == "s" else 0)
        # A vector in the plane is held as a complex number, so that turning it is a product.
        polar = jvp(mode.m, x) * np.cos(angle) - 1j * mode.m * jv(mode.m, x) / x * np.sin(angle)
        field = polar * np.exp(1j * phi) * (1j if mode.kind == "TE" else 1)
        return np.stack([field.real, field.imag], axis=-1)
