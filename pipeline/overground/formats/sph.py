"""TICRA and Feko spherical-wave files.

A block has a header whose third line holds NTHE NPHI NMAX MMAX. Then each order m has a line with
m and a power, and for each degree a row for −m and a row for +m (one row for m = 0). A row holds
the real and imaginary parts of Q′ for TE and for TM. Q′ is the coefficient Q of J. E. Hansen,
"Spherical Near-Field Antenna Measurements", over √(8π), in exp(−iωt).
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from overground.formats.text import read_text
from overground.units import to_si
from overground_solver import InputError
from overground_solver.common import Complex
from overground_solver.waves.modes import MAX_DEGREE, modes_up_to

Line = tuple[int, str]  # its number, counted from 1, and its text

# Above the limit on the degree, this fraction of the power may be dropped: 1e-4 of the field.
NEGLIGIBLE_POWER = 1e-8

_SIZES = re.compile(r"\s*[1-9]\d*\s+[1-9]\d*\s+([1-9]\d{0,8})\s+(\d{1,9})(\s+\d+)?\s*")
_FIRST_ORDER = re.compile(r"\s*0\s+\S+\s*")
_FREQUENCY = re.compile(
    r"(?i)freq\w*\s*(?:[\[(](\w+)[\])])?\s*[=:]\s*([\d.,]+(?:e[-+]?\d+)?)\s*([kmg]?hz)?"
)
_LINES_ABOVE_SIZES = 2


def _numbers(text: str) -> list[float]:
    """Return the numbers of a line as Fortran writes them, or none if it holds anything else."""
    text = text.upper().replace(",", ".").replace("D", "E")
    text = re.sub(r"(?<=\d)([-+]\d{3})(?![\d.])", r"E\1", text)  # 1.0-100 has no room for its E
    text = re.sub(r"(?<=\d)-", " -", text)  # a minus sign may touch the number before it
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return []


def _next_numbers(lines: Iterator[Line], count: int) -> tuple[int, list[float]]:
    number, text = next(lines, (0, ""))
    values = _numbers(text)
    if len(values) != count:
        place = f"line {number}" if number else "at its end"
        raise InputError(
            f"{place}: expected {count} numbers; the file is cut short or is not a .sph file"
        )
    return number, values


def _next_row(lines: Iterator[Line]) -> Complex:
    """Return Q′ for TE and TM, in exp(+jωt)."""
    return np.array(_next_numbers(lines, 4)[1]).view(complex).conj()


def _read_coefficients(block: list[Line], l_max: int, m_max: int) -> dict[tuple[int, int], Complex]:
    """Return each (degree, order)'s real harmonics: the even TE and TM, and then the odd."""
    lines = iter(block)
    coefficients = {}
    for order in range(m_max + 1):
        number, (stated_order, _) = _next_numbers(lines, 2)
        if stated_order != order:
            raise InputError(f"line {number}: expected the order {order}; export it again")
        for degree in range(max(order, 1), l_max + 1):
            minus = _next_row(lines)
            if order == 0:
                coefficients[degree, order] = minus
                continue
            # exp(±jmφ) become cos mφ and sin mφ. Hansen's +m carries the sign (−1)^m.
            plus = (-1) ** order * _next_row(lines)
            even, odd = plus + minus, 1j * (minus - plus)
            coefficients[degree, order] = np.concatenate([even, odd]) / math.sqrt(2)
    number, text = next(lines, (0, ""))
    if len(_numbers(text)) in (2, 4):
        raise InputError(f"line {number}: it holds more modes than NMAX and MMAX say")
    return coefficients


def _needed_degree(coefficients: dict[tuple[int, int], Complex], l_max: int) -> int:
    """Return the file's degree, or if that is over the limit, the lowest that holds the power."""
    if l_max <= MAX_DEGREE:
        return l_max
    power = np.zeros(l_max + 1)
    for (degree, _), values in coefficients.items():
        power[degree] += np.sum(abs(values) ** 2)
    from_here_up = np.cumsum(power[::-1])[::-1] / power.sum()
    needed = int(np.flatnonzero(from_here_up > NEGLIGIBLE_POWER).max())
    if needed > MAX_DEGREE:
        raise InputError(
            f"{from_here_up[MAX_DEGREE + 1]:.1g} of its power lies above the limit of degree "
            f"{MAX_DEGREE}; export it about the antenna's centre, or with fewer modes"
        )
    return needed


def _waves(block: list[Line], l_max: int, m_max: int) -> Complex:
    """Return a block's coefficients [mode], in the order of `modes_up_to`."""
    coefficients = _read_coefficients(block, l_max, m_max)
    every = np.concatenate(list(coefficients.values()))
    if not np.isfinite(every).all() or not 0 < np.vdot(every, every).real < np.inf:
        raise InputError("its coefficients are all zero, or not numbers; export it again")
    l_max = _needed_degree(coefficients, l_max)
    modes = modes_up_to(l_max)
    waves = np.zeros(len(modes), complex)
    for (degree, order), values in coefficients.items():
        if degree <= l_max:
            waves[(modes.degree == degree) & (modes.order == order)] = values
    return np.asarray(waves * math.sqrt(8 * math.pi), complex)


def _stated_frequency(header: list[Line]) -> float | None:
    match = _FREQUENCY.search("\n".join(text for _, text in header))
    if not match:
        return None
    unit = match[1] or match[3]
    if not unit:
        raise InputError("the frequency has no unit; add Hz or GHz after it")
    return to_si(f"{match[2].replace(',', '.')} {unit}", "Hz")


def read_sph(path: Path) -> list[tuple[float | None, Complex]]:
    """Return each block's frequency in Hz, if it states one, and its coefficients f [mode].

    The field is E = k√Z₀ Σ f u⁽⁴⁾, in peak values. Blocks may differ in their degree.
    """
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(number, text) for number, text in numbered if text.strip()]
    sizes = {
        index: match for index, (_, text) in enumerate(lines) if (match := _SIZES.fullmatch(text))
    }
    if not sizes:
        raise InputError("no line holds NTHE NPHI NMAX MMAX; this is not a .sph file")
    starts = list(sizes)
    blocks = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        l_max = int(sizes[start][1])
        m_max = min(int(sizes[start][2]), l_max)
        first = next(
            (index for index in range(start + 1, stop) if _FIRST_ORDER.fullmatch(lines[index][1])),
            stop,
        )
        frequency = _stated_frequency(lines[max(0, start - _LINES_ABOVE_SIZES) : first])
        blocks.append((frequency, _waves(lines[first:stop], l_max, m_max)))
    return blocks
