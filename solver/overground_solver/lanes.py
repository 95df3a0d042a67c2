"""Building blocks of the compiled kernels.

A kernel works on LANES cases at once. A *row* is a flat float array that holds one or more complex
quantities, each as LANES real parts and then LANES imaginary parts. Those fixed offsets, and arithmetic with
no branch or library call, are what let the compiler turn each loop over lanes into vector instructions.
"""

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from overground_solver.common import Array

LANES = 64
ROW = 2 * LANES

Function = TypeVar("Function", bound=Callable[..., Any])

# With no reference counts (`_nrt`), taking a row costs no atomic operation; but a kernel cannot allocate.
_OPTIONS = {"fastmath": True, "error_model": "numpy", "nogil": True, "_nrt": False}
_EXP = tuple(1 / math.factorial(n) for n in range(11, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where a folder can be written."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@lru_cache(maxsize=192)
def _rows(thread: int, purpose: str, shape: tuple[int, ...], quantities: int) -> Array:
    size = math.prod(shape) * quantities * ROW
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // 8  # on a cache line, so that no vector load straddles two
    return buffer[start : start + size].reshape(*shape, quantities * ROW)


def scratch(purpose: str, *shape: int, quantities: int = 1) -> Array:
    """Working rows. They hold whatever this thread last left in rows of the same purpose and shape."""
    return _rows(threading.get_ident(), purpose, shape, quantities)


def _typed_power_of_two(context: Any, exponent: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.add(builder.fptosi(arguments[0], ir.IntType(32)), ir.IntType(32)(1023))
        bits = builder.shl(builder.zext(biased, ir.IntType(64)), ir.IntType(64)(52))
        return builder.bitcast(bits, ir.DoubleType())

    return numba.float64(numba.float64), generate


_power_of_two = intrinsic(_typed_power_of_two)


@inline
def load(row: Array, quantity: int, lane: int) -> complex:
    return complex(row[quantity * ROW + lane], row[quantity * ROW + LANES + lane])


@inline
def store(row: Array, quantity: int, lane: int, value: complex) -> None:
    row[quantity * ROW + lane] = value.real
    row[quantity * ROW + LANES + lane] = value.imag


@inline
def add(row: Array, quantity: int, lane: int, value: complex) -> None:
    store(row, quantity, lane, load(row, quantity, lane) + value)


@inline
def copy(source: Array, target: Array, quantities: int = 1) -> None:
    for index in range(quantities * ROW):
        target[index] = source[index]


@inline
def scale(factor: float, z: complex) -> complex:
    return complex(factor * z.real, factor * z.imag)


@inline
def reciprocal(z: complex) -> complex:
    return scale(1 / (z.real * z.real + z.imag * z.imag), z.conjugate())


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for index in range(len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inline
def phasor(angle: float) -> complex:
    """exp(j·angle), to 1e-13."""
    turns = angle * (0.5 / math.pi)
    half = math.pi * (turns - np.rint(turns))
    sine, cosine = half * _polynomial(_SIN, half * half), _polynomial(_COS, half * half)
    return complex(cosine * cosine - sine * sine, 2 * sine * cosine)


@inline
def exp(z: complex) -> complex:
    """exp(z), to 1e-13. It stops falling at exp(-200), because denormal numbers are slow."""
    real = max(z.real, -200.0)
    exponent = np.rint(real * (1 / math.log(2)))
    size = _power_of_two(exponent) * _polynomial(_EXP, real - exponent * math.log(2))
    return scale(size, phasor(z.imag))


@inline
def decaying_sqrt(z: complex) -> complex:
    """The square root with Im ≤ 0 of a number with Im ≤ 0."""
    large = math.sqrt(0.5 * (math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)))
    small = 0.5 * abs(z.imag) / large
    return complex(large if z.real >= 0 else small, -small if z.real >= 0 else -large)
