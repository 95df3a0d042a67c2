"""The order and the symmetries of the real spherical vector waves."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from overground_solver.common import Array

MAX_DEGREE = 50

Parity = tuple[int, int]
"""±1 under the mirrors x → −x and y → −y, or 0 where that mirror is not used."""


@dataclass(frozen=True, eq=False)
class Modes:
    """Waves ordered by degree l, order m, even before odd, TE before TM: a lower degree is a prefix."""

    degree: Array
    order: Array
    odd: Array
    tm: Array

    def __len__(self) -> int:
        return len(self.degree)

    def __getitem__(self, chosen: Array) -> "Modes":
        return Modes(self.degree[chosen], self.order[chosen], self.odd[chosen], self.tm[chosen])

    @property
    def l_max(self) -> int:
        return int(self.degree.max())

    @property
    def block(self) -> Array:
        """Flat ground couples two waves only if this number, 2m + family, is the same."""
        return np.asarray(2 * self.order + (self.odd == self.tm))

    @property
    def labels(self) -> list[str]:
        return [
            f"{'TM' if tm else 'TE'}{'o' if odd else 'e'}_{degree}_{order}"
            for degree, order, odd, tm in zip(
                self.degree, self.order, self.odd, self.tm, strict=True
            )
        ]

    def with_parity(self, parity: Parity) -> Array:
        """Indices of the waves whose electric field has this parity."""
        under_y = np.where(self.odd == self.tm, -1, 1)
        under_x = under_y * (-1) ** self.order
        return np.flatnonzero((under_x * parity[0] >= 0) & (under_y * parity[1] >= 0))


@cache
def modes_up_to(l_max: int) -> Modes:
    rows = [
        (degree, order, odd, tm)
        for degree in range(1, l_max + 1)
        for order in range(degree + 1)
        for odd in range(2 if order else 1)
        for tm in range(2)
    ]
    degree, order, odd, tm = np.array(rows).T
    return Modes(degree, order, odd.astype(bool), tm.astype(bool))


def degree_of(count: int) -> int:
    """The degree up to which there are this many waves."""
    return round(math.sqrt(count / 2 + 1) - 1)


def parities(mirrors: tuple[bool, bool]) -> list[Parity]:
    along_x, along_y = ((1, -1) if mirror else (0,) for mirror in mirrors)
    return [(x, y) for x in along_x for y in along_y]


def sufficient_degree(size: float) -> int:
    """The paper's L for an enclosing sphere with kR = size. A point needs only degree 1."""
    return math.ceil(size + 2 * size ** (1 / 3) + 3) if size > 0 else 1


def evanescent_cutoff(size: float, l_max: int) -> float:
    """The paper's κ̃, the largest k_ρ/k that the truncated series represents. Never below grazing."""
    return max(1.0, (0.55 * l_max + 1) / size + 0.03 * size)
