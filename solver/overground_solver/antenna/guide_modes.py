"""Modes of rectangular and circular guides, in coordinates (u, v) about the guide's axis."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import jn_zeros, jnp_zeros, jv, jvp

from overground_solver.common import Array


@dataclass(frozen=True)
class GuideMode:
    kind: str
    m: int
    n: int
    cutoff: float  # a wavenumber
    variant: str = ""  # "c" or "s": the two orientations of a circular mode

    @property
    def label(self) -> str:
        return f"{self.kind}{self.m}{'_' if max(self.m, self.n) > 9 else ''}{self.n}{self.variant}"


def _ordered(modes: list[GuideMode], limit: float) -> list[GuideMode]:
    """By cut-off; ties put TE before TM, then the larger first index. Rounding in a file splits no tie."""
    rank, previous, ranked = 0, 0.0, []
    for mode in sorted(modes, key=lambda mode: mode.cutoff):
        if mode.cutoff > previous * (1 + 1e-4):
            if mode.cutoff > limit:
                break
            rank, previous = rank + 1, mode.cutoff
        ranked.append(((rank, mode.kind, -mode.m, mode.variant), mode))
    return [mode for _, mode in sorted(ranked, key=lambda entry: entry[0])]


@dataclass(frozen=True)
class Rectangle:
    a: float  # the broad side, along u
    b: float

    @property
    def lowest_cutoff(self) -> float:
        return math.pi / self.a

    def outside(self, u: Array, v: Array) -> Array:
        """Distance beyond the wall, in units of the wall's tolerance."""
        return np.asarray(np.maximum(abs(u) - self.a / 2, abs(v) - self.b / 2) / (2e-3 * self.b))

    def modes(self, limit: float) -> list[GuideMode]:
        indices = range(int(limit * self.a / math.pi) + 2)
        every = [
            GuideMode(kind, m, n, math.pi * math.hypot(m / self.a, n / self.b))
            for kind, m, n in product(("TE", "TM"), indices, indices)
            if (m + n if kind == "TE" else m * n)
        ]
        return _ordered(every, limit)

    def field(self, mode: GuideMode, u: Array, v: Array) -> Array:
        """The transverse E, not normalised. TE10 points along +v and TE01 along +u."""
        p, q = mode.m * math.pi / self.a, mode.n * math.pi / self.b
        x, y = p * (u + self.a / 2), q * (v + self.b / 2)
        weights = (p, q) if mode.kind == "TM" else (-q if mode.m else q, p)
        return np.stack(
            [weights[0] * np.cos(x) * np.sin(y), weights[1] * np.sin(x) * np.cos(y)], axis=-1
        )


@dataclass(frozen=True)
class Circle:
    radius: float  # of the circle with the polygon's area, whose cut-offs are the polygon's to second order
    rim: float  # of the polygon's corners

    @property
    def lowest_cutoff(self) -> float:
        return float(jnp_zeros(1, 1)[0] / self.radius)

    def outside(self, u: Array, v: Array) -> Array:
        return np.asarray(
            (np.hypot(u, v) - self.rim) / (2e-3 * self.rim + 1.6 * (self.rim - self.radius))
        )

    def modes(self, limit: float) -> list[GuideMode]:
        count = int(limit * self.radius) + 2
        every = [
            GuideMode(kind, m, n, float(zero) / self.radius, variant)
            for (kind, zeros), m in product((("TE", jnp_zeros), ("TM", jn_zeros)), range(count))
            for n, zero in enumerate(zeros(m, count), 1)
            for variant in ("cs" if m else [""])
        ]
        return _ordered(every, limit)

    def field(self, mode: GuideMode, u: Array, v: Array) -> Array:
        """With ψ = J_m·cos(mφ) or J_m·sin(mφ): ∇ψ for TM, and that turned from u towards v for TE."""
        x, phi = np.maximum(mode.cutoff * np.hypot(u, v), 1e-12), np.arctan2(v, u)
        angle = mode.m * phi - (np.pi / 2 if mode.variant == "s" else 0)
        polar = jvp(mode.m, x) * np.cos(angle) - 1j * mode.m * jv(mode.m, x) / x * np.sin(angle)
        field = polar * np.exp(1j * phi) * (1j if mode.kind == "TE" else 1)
        return np.stack([field.real, field.imag], axis=-1)
