"""TICRA and Feko spherical-wave files."""

import math
import re
from pathlib import Path

import numpy as np

from overground.formats.text import read_text
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Array
from overground_solver.waves.modes import MAX_DEGREE, modes_up_to

_SIZES = re.compile(r"\s*[1-9]\d*\s+[1-9]\d*\s+([1-9]\d*)\s+(\d+)(\s+\d+)?\s*")
_FREQUENCY = re.compile(
    r"(?i)freq\w*\s*(?:\[(\w+)\])?\s*[=:]\s*([\d.,]+(?:e[-+]?\d+)?)\s*([kmg]?hz)?"
)


def _coefficients(rows: list[tuple[int, str]], l_max: int, m_max: int) -> Array:
    """Hansen's Q/√(8π), in exp(−iωt) and on complex harmonics, as coefficients of our waves."""
    modes, remaining = modes_up_to(l_max), iter(rows)
    waves = np.zeros(len(modes), complex)

    def numbers(count: int) -> list[float]:
        number, line = next(remaining, (rows[-1][0] + 1, ""))
        try:
            if (
                len(
                    values := [
                        float(cell)
                        for cell in line.upper().replace(",", ".").replace("D", "E").split()
                    ]
                )
                == count
            ):
                return values
        except ValueError:
            pass
        raise InputError(
            f"line {number}: expected {count} numbers; the file is cut short or is not a .sph file"
        )

    for m in range(m_max + 1):
        numbers(2)
        for degree in range(max(m, 1), l_max + 1):
            own = np.flatnonzero((modes.degree == degree) & (modes.order == m))
            minus = np.array(numbers(4)).view(complex).conj()
            if m:
                plus = (-1) ** m * np.array(numbers(4)).view(complex).conj()
                waves[own] = np.concatenate([plus + minus, 1j * (minus - plus)]) / math.sqrt(2)
            else:
                waves[own] = minus
    return waves * math.sqrt(8 * math.pi)


def read_sph(path: Path) -> list[tuple[float | None, Array]]:
    """Each block's frequency, if it states one, and f such that E = k√Z₀ Σ f u⁽⁴⁾ (peak values)."""
    rows = [
        (number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()
    ]
    starts = [
        (index, match) for index, (_, line) in enumerate(rows) if (match := _SIZES.fullmatch(line))
    ]
    if not starts:
        raise InputError("no line holds NTHE NPHI NMAX MMAX; this is not a .sph file")
    blocks = []
    for (start, sizes), stop in zip(
        starts, [index for index, _ in starts[1:]] + [len(rows)], strict=True
    ):
        l_max, m_max = int(sizes[1]), min(int(sizes[2]), int(sizes[1]))
        if l_max > MAX_DEGREE:
            raise InputError(
                f"its degree {l_max} is over the limit of {MAX_DEGREE}; export fewer modes"
            )
        first = next(
            (i for i in range(start + 1, stop) if re.fullmatch(r"\s*0\s+\S+\s*", rows[i][1])),
            stop - 1,
        )
        stated = _FREQUENCY.search("\n".join(line for _, line in rows[max(0, start - 2) : first]))
        if stated and not (stated[1] or stated[3]):
            raise InputError("the frequency has no unit; add Hz or GHz after it")
        frequency = (
            to_si(f"{stated[2].replace(',', '.')} {stated[1] or stated[3]}", "Hz")
            if stated
            else None
        )
        waves = _coefficients(rows[first:stop], l_max, m_max)
        if not np.isfinite(waves).all() or not waves.any():
            raise InputError("its coefficients are all zero, or not numbers; export it again")
        blocks.append((frequency, waves))
    return blocks
