"""The rows of a random design.

Each row is a function of its number and the seed alone, so workers and chunks change nothing, and
a store can be extended. Every function returns [row, column] for a slice of the rows.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from overground.study.parameters import Bounds
from overground_solver.common import Complex, Real

Words = NDArray[np.uint64]

CASES, NOISE, SPLIT, SHUFFLE = range(4)  # independent streams of one seed

_BITS = 52  # of a draw; all that a float between 0 and 1 is sure to hold
_WORDS_PER_COUNT = 4  # Philox gives so many for each step of its counter
_CHECKED_POINTS = 64  # on which the short cut to Sobol's points is compared with SciPy's own
_FEISTEL_ROUNDS = 6  # four make a permutation that looks random; two more serve few rows


def uniform(seed: int, stream: int, rows: slice, width: int) -> Real:
    """Return independent numbers strictly between 0 and 1, from a counter-based generator."""
    counts_per_row = -(-width // _WORDS_PER_COUNT)  # rounded up
    words_per_row = counts_per_row * _WORDS_PER_COUNT
    generator = np.random.Philox(key=[seed, stream], counter=rows.start * counts_per_row)
    words = generator.random_raw((rows.stop - rows.start) * words_per_row)
    words = words.reshape(-1, words_per_row)[:, :width]
    return np.asarray(((words >> np.uint64(64 - _BITS)) + 0.5) / 2**_BITS)


def sobol(seed: int, rows: slice, width: int) -> Real:
    """Return rows of SciPy's scrambled Sobol sequence."""
    directions = _sobol_directions(width, seed)
    if directions is not None:
        return _sobol_from_directions(directions, rows)
    # The same numbers, but in a time that grows with the first row's number. SciPy's own
    # `fast_forward` fails above 32 bits.
    engine, at_once = _sobol_engine(width, seed), 2**16
    if rows.start == 0:  # SciPy warns unless the first call is for a power of two
        power_of_two = 1 << (rows.stop - 1).bit_length()
        return np.asarray(engine.random(power_of_two)[rows])
    engine.random(1)
    for start in range(1, rows.start, at_once):
        engine.random(min(at_once, rows.start - start))
    return np.asarray(engine.random(rows.stop - rows.start))


class _Directions(NamedTuple):
    """Point n is `shift`, XORed with the number of each bit that is set in n's Gray code."""

    numbers: Words  # [bit, column]
    shift: Words  # [column]


def _sobol_engine(width: int, seed: int) -> Any:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(width, bits=_BITS, rng=seed)


@lru_cache(maxsize=8)
def _sobol_directions(width: int, seed: int) -> _Directions | None:
    """Return what lets us jump to any row, or None if this SciPy does not keep it as expected.

    SciPy skips ahead only one point at a time, and its direction numbers are private.
    """
    engine = _sobol_engine(width, seed)
    try:
        directions = _Directions(engine._sv.T.copy(), engine._shift.copy())
        points = _sobol_from_directions(directions, slice(0, _CHECKED_POINTS))
    except (AttributeError, IndexError, TypeError, ValueError):
        return None
    if directions.numbers.shape != (_BITS, width):
        return None
    return directions if np.array_equal(points, engine.random(_CHECKED_POINTS)) else None


def _sobol_from_directions(directions: _Directions, rows: slice) -> Real:
    gray_code = rows.start ^ (rows.start >> 1)
    set_bits = [bit for bit in range(_BITS) if (gray_code >> bit) & 1]
    first = np.bitwise_xor.reduce([directions.shift, *directions.numbers[set_bits]])
    # Each later Gray code differs from the one before in the lowest bit that is set in its number.
    later = np.arange(rows.start + 1, rows.stop)
    flipped_bits = np.bitwise_count((later & -later) - 1)
    steps = np.vstack([first, directions.numbers[flipped_bits]])
    return np.asarray(np.bitwise_xor.accumulate(steps) / 2**_BITS)


def latin(seed: int, rows: slice, width: int, count: int) -> Real:
    """Return rows of a Latin hypercube that has `count` rows in all."""
    generator = np.random.Philox(key=[seed, SHUFFLE])
    keys = generator.random_raw(_FEISTEL_ROUNDS * width).reshape(width, _FEISTEL_ROUNDS)
    numbers = np.arange(rows.start, rows.stop, dtype=np.uint64)
    cells = np.column_stack([_shuffled(numbers, count, column_keys) for column_keys in keys])
    return np.asarray((cells + uniform(seed, CASES, rows, width)) / count)


def _shuffled(numbers: Words, count: int, keys: Words) -> Words:
    """Return the images of some numbers under a permutation of 0 ... count − 1, without a table.

    A Feistel network permutes all numbers of an even count of bits. It is applied again to those
    that fall outside the range.
    """
    half_bits = np.uint64(max(1, ((count - 1).bit_length() + 1) // 2))
    mask = (np.uint64(1) << half_bits) - np.uint64(1)
    numbers = numbers.copy()
    pending = np.arange(len(numbers))
    while len(pending):
        left, right = numbers[pending] >> half_bits, numbers[pending] & mask
        for key in keys:
            left, right = right, left ^ (_mixed(right + key) & mask)
        numbers[pending] = (left << half_bits) | right
        pending = pending[numbers[pending] >= count]
    return numbers


def _mixed(words: Words) -> Words:
    """Return 32 bits that depend on all of each word's, with the multipliers of SplitMix64."""
    words = words * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return words >> np.uint64(32)


def complex_noise(seed: int, rows: slice, width: int) -> Complex:
    """Return circular Gaussian noise of unit rms, by the method of Box and Muller."""
    for_size, for_phase = np.hsplit(uniform(seed, NOISE, rows, 2 * width), 2)
    return np.asarray(np.sqrt(-np.log(for_size)) * np.exp(2j * np.pi * for_phase))


def drawn(distribution: Real | Bounds, fraction: Real) -> Real:
    """Return the values below which these fractions of a distribution lie.

    An array is a list of equally likely values.
    """
    if not isinstance(distribution, Bounds):
        count = len(distribution)
        return np.asarray(distribution[np.minimum(fraction * count, count - 1).astype(int)])
    low, high, mean, std = distribution.low, distribution.high, distribution.mean, distribution.std
    if mean is None or std is None:
        return distribution.from_unit(fraction)
    # Work in the lower tail, where the normal distribution keeps its digits.
    scale = std if 2 * mean >= low + high else -std
    at_low, at_high = ndtr((np.array([low, high]) - mean) / scale)
    values = mean + scale * ndtri(at_low + fraction * (at_high - at_low))
    return np.asarray(np.clip(values, low, high))
