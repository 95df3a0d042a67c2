"""Building blocks of the compiled kernels.

A kernel works on LANES cases at once. A *row* is a flat float array that holds one or more complex
quantities, each as LANES real parts and then LANES imaginary parts. Those fixed offsets, and
arithmetic with no branch or library call, let the compiler turn each loop over lanes into vector
instructions.
"""

import math
import threading
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from overground_solver.common import Real
from overground_solver.compiling import inline as inline
from overground_solver.compiling import kernel as kernel

LANES = 64  # a row is then 1 kB, and a case's whole working set stays in the processor's cache
ROW = 2 * LANES

CACHE_LINE = 64  # bytes
FLOAT = 8  # bytes
SCRATCH_ARRAYS = 192  # kept for reuse, over all threads; one evaluation uses about fifteen
LEAST_EXPONENT = -200.0  # products of smaller numbers become denormal, and those are slow

# Taylor's coefficients, highest first, that give 1e-13 on the reduced arguments below.
_EXP = tuple(1 / math.factorial(n) for n in range(11, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))


@lru_cache(maxsize=SCRATCH_ARRAYS)
def _rows(thread: int, purpose: str, shape: tuple[int, ...], quantities: int) -> Real:
    size = math.prod(shape) * quantities * ROW
    buffer = np.zeros(size + CACHE_LINE // FLOAT)
    # Rows start on a cache line, so that no vector load straddles two.
    start = (-buffer.ctypes.data % CACHE_LINE) // FLOAT
    return buffer[start : start + size].reshape(*shape, quantities * ROW)


def scratch(purpose: str, *shape: int, quantities: int = 1) -> Real:
    """Return working rows, which hold what this thread last left for the same purpose and shape."""
    return _rows(threading.get_ident(), purpose, shape, quantities)


def _typed_power_of_two(context: Any, exponent: Any) -> Any:
    """2**exponent for a whole exponent, written straight into the bits of a double."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int32, int64 = ir.IntType(32), ir.IntType(64)
        bias, mantissa_bits = int32(1023), int64(52)
        biased = builder.add(builder.fptosi(arguments[0], int32), bias)
        bits = builder.shl(builder.zext(biased, int64), mantissa_bits)
        return builder.bitcast(bits, ir.DoubleType())

    return numba.float64(numba.float64), generate


_power_of_two = intrinsic(_typed_power_of_two)


@inline
def load(row: Real, quantity: int, lane: int) -> complex:
    return complex(row[quantity * ROW + lane], row[quantity * ROW + LANES + lane])


@inline
def store(row: Real, quantity: int, lane: int, value: complex) -> None:
    row[quantity * ROW + lane] = value.real
    row[quantity * ROW + LANES + lane] = value.imag


@inline
def add(row: Real, quantity: int, lane: int, value: complex) -> None:
    store(row, quantity, lane, load(row, quantity, lane) + value)


@inline
def copy(source: Real, target: Real, quantities: int = 1) -> None:
    for index in range(quantities * ROW):
        target[index] = source[index]


@inline
def scale(factor: float, z: complex) -> complex:
    """Return factor·z in two products; numba would take four."""
    return complex(factor * z.real, factor * z.imag)


@inline
def reciprocal(z: complex) -> complex:
    """Return 1/z, without the branches of a complex division."""
    return scale(1 / (z.real * z.real + z.imag * z.imag), z.conjugate())


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for index in range(len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inline
def phasor(angle: float) -> complex:
    """Return exp(j·angle), to 1e-13."""
    turns = angle * (0.5 / math.pi)
    half_angle = math.pi * (turns - np.rint(turns))  # within ±π/2, where the series are short
    sine = half_angle * _polynomial(_SIN, half_angle * half_angle)
    cosine = _polynomial(_COS, half_angle * half_angle)
    return complex(cosine * cosine - sine * sine, 2 * sine * cosine)


@inline
def exp(z: complex) -> complex:
    """Return exp(z), to 1e-13. It stops falling at LEAST_EXPONENT."""
    real = max(z.real, LEAST_EXPONENT)
    doublings = np.rint(real * (1 / math.log(2)))
    size = _power_of_two(doublings) * _polynomial(_EXP, real - doublings * math.log(2))
    return scale(size, phasor(z.imag))


@inline
def decaying_sqrt(z: complex) -> complex:
    """Return the square root with Im ≤ 0 of a number with Im ≤ 0."""
    modulus = math.sqrt(z.real * z.real + z.imag * z.imag)
    # The smaller part is found from the larger, since its own formula would cancel.
    large = math.sqrt(0.5 * (modulus + abs(z.real)))
    small = 0.5 * abs(z.imag) / large
    return complex(large if z.real >= 0 else small, -small if z.real >= 0 else -large)
