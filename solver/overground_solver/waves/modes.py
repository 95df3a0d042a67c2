"""The order and the symmetries of the real spherical vector waves."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from overground_solver.common import Index, Mask

MAX_DEGREE = 50  # 5,200 waves, whose scattering block takes 430 MB at each frequency

Parity = tuple[int, int]
"""±1 under the mirrors x → −x and y → −y, or 0 where that mirror is not used."""


@dataclass(frozen=True, eq=False)
class Modes:
    """A list of waves, as one array [wave] for each index of (A1).

    They are ordered by degree, then by order, even before odd, and TE before TM. So the waves up
    to a lower degree come first.
    """

    degree: Index  # l
    order: Index  # m
    odd: Mask  # sin mφ, and not cos mφ
    tm: Mask

    def __len__(self) -> int:
        return len(self.degree)

    def __getitem__(self, chosen: Index | Mask) -> "Modes":
        return Modes(self.degree[chosen], self.order[chosen], self.odd[chosen], self.tm[chosen])

    @property
    def l_max(self) -> int:
        return int(self.degree.max())

    @property
    def block(self) -> Index:
        """A number that two waves must share for flat ground to couple them: the paper's (6).

        Each order has two blocks: odd TE with even TM, and even TE with odd TM.
        """
        return np.asarray(2 * self.order + (self.odd == self.tm))

    @property
    def labels(self) -> list[str]:
        """Names such as "TMe_2_1": the kind, even or odd, the degree and the order."""
        indices = zip(self.degree, self.order, self.odd, self.tm, strict=True)
        return [
            f"{'TM' if tm else 'TE'}{'o' if odd else 'e'}_{degree}_{order}"
            for degree, order, odd, tm in indices
        ]

    def with_parity(self, parity: Parity) -> Index:
        """Return the indices of the waves whose electric field has this parity."""
        under_y = np.where(self.odd == self.tm, -1, 1)
        under_x = under_y * (-1) ** self.order  # the two mirrors together turn φ by 180°
        return np.flatnonzero((under_x * parity[0] >= 0) & (under_y * parity[1] >= 0))


@cache
def modes_up_to(l_max: int) -> Modes:
    """Return all 2L(L + 2) waves up to the degree L."""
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
    """Return the degree up to which there are this many waves."""
    return round(math.sqrt(count / 2 + 1) - 1)


def parities(mirrors: tuple[bool, bool]) -> list[Parity]:
    """Return the one, two or four parities, given whether x = 0 and y = 0 are mirror planes."""
    under_x, under_y = ((1, -1) if mirror else (0,) for mirror in mirrors)
    return [(x, y) for x in under_x for y in under_y]


def sufficient_degree(size: float) -> int:
    """Return L for an enclosing sphere with kR = size: (A5), the paper's (25)."""
    if size <= 0:
        return 1  # a point dipole
    return math.ceil(size + 2 * math.pow(size, 1 / 3) + 3)


def evanescent_cutoff(size: float, l_max: int) -> float:
    """Return κ̃, the largest k_ρ/k that the truncated series represents: (A6), the paper's (27).

    `size` is kR. The result is never below 1, so no propagating wave is left out.
    """
    return max(1.0, (0.55 * l_max + 1) / size + 0.03 * size)
