"""Rows of a design, each a function of its number and the seed alone, so that workers and chunks change nothing."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from overground.study.parameters import Bounds
from overground_solver.common import Array

_BITS = 52
CASES, NOISE, SPLIT, SHUFFLE = range(4)  # independent streams of one seed


def uniform(seed: int, stream: int, rows: slice, width: int) -> Array:
    """Independent numbers strictly between 0 and 1, from a counter-based generator."""
    words = -(-width // 4)
    generator = np.random.Philox(key=[seed, stream], counter=rows.start * words)
    raw = generator.random_raw((rows.stop - rows.start) * words * 4).reshape(-1, words * 4)[
        :, :width
    ]
    return np.asarray(((raw >> np.uint64(64 - _BITS)) + 0.5) / 2**_BITS)


@lru_cache(maxsize=8)
def _sobol_directions(width: int, seed: int) -> tuple[Array, Array]:
    from scipy.stats import qmc  # slow to import

    # SciPy skips ahead one point at a time, so its direction numbers are used directly. A test pins the result.
    engine = qmc.Sobol(width, bits=_BITS, rng=seed)
    return engine._sv.T.copy(), engine._shift


def sobol(seed: int, rows: slice, width: int) -> Array:
    directions, shift = _sobol_directions(width, seed)
    gray = rows.start ^ rows.start >> 1
    first = np.bitwise_xor.reduce(
        [shift, *directions[[bit for bit in range(_BITS) if gray >> bit & 1]]]
    )
    index = np.arange(rows.start + 1, rows.stop)
    flipped = np.bitwise_count(
        (index & -index) - 1
    )  # each point differs from the last in one Gray-code bit
    return np.asarray(np.bitwise_xor.accumulate(np.vstack([first, directions[flipped]])) / 2**_BITS)


def _shuffled(index: Array, count: int, keys: Array) -> Array:
    """A permutation of 0 ... count − 1 that needs no table: a Feistel network, repeated until in range."""
    half = np.uint64(max(1, ((count - 1).bit_length() + 1) // 2))
    mask, index, pending = (
        (np.uint64(1) << half) - np.uint64(1),
        index.copy(),
        np.arange(len(index)),
    )
    while len(pending):
        left, right = index[pending] >> half, index[pending] & mask
        for key in keys:
            mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
            left, right = right, left ^ (mixed >> np.uint64(32)) & mask
        index[pending] = left << half | right
        pending = pending[index[pending] >= count]
    return index


def latin(seed: int, rows: slice, width: int, count: int) -> Array:
    keys = np.random.Philox(key=[seed, SHUFFLE]).random_raw(6 * width).reshape(width, 6)
    index = np.arange(rows.start, rows.stop, dtype=np.uint64)
    cells = np.column_stack([_shuffled(index, count, own) for own in keys])
    return np.asarray((cells + uniform(seed, CASES, rows, width)) / count)


def complex_noise(seed: int, rows: slice, width: int) -> Array:
    """Circular Gaussian noise of unit rms."""
    pairs = uniform(seed, NOISE, rows, 2 * width)
    return np.asarray(np.sqrt(-np.log(pairs[:, :width])) * np.exp(2j * np.pi * pairs[:, width:]))


def drawn(distribution: Array | Bounds, share: Array) -> Array:
    """The value below which this share of a distribution lies."""
    if not isinstance(distribution, Bounds):
        return np.asarray(
            distribution[np.minimum(share * len(distribution), len(distribution) - 1).astype(int)]
        )
    if distribution.mean is None or distribution.std is None:
        return distribution.from_unit(share)
    # Work in the lower tail, where the normal distribution keeps its digits.
    scale = distribution.std * (
        1 if 2 * distribution.mean >= distribution.low + distribution.high else -1
    )
    low, high = ndtr((np.array([distribution.low, distribution.high]) - distribution.mean) / scale)
    return np.asarray(
        np.clip(
            distribution.mean + scale * ndtri(low + share * (high - low)),
            distribution.low,
            distribution.high,
        )
    )
